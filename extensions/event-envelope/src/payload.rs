//! An event's fields as JSON, refusing what could be written but never read again.

use std::io;

use event_registry::NamedEvent;
use serde::Serialize;
use serde_json::ser::Formatter;

use crate::EnvelopeError;
use crate::finite::Finite;

/// serde_json reads 127 levels, and the envelope and a user's upgrade may add some.
const MAX_DEPTH: u32 = 100;

/// Appends the event to `json`, on one line.
pub(crate) fn write_payload<E: NamedEvent + Serialize>(json: &mut Vec<u8>, event: &E) -> Result<(), EnvelopeError> {
    let mut has_null: bool = false;
    let formatter: Watchful<'_> = Watchful { depth: 0, has_null: &mut has_null };
    event
        .serialize(&mut serde_json::Serializer::with_formatter(json, formatter))
        // serde_json writes NaN and the infinities as `null`, so only then is it worth looking for them.
        .and_then(|()| if has_null { event.serialize(Finite) } else { Ok(()) })
        .map_err(|error| EnvelopeError::Encode(E::NAME.into(), error.to_string()))
}

/// A line break in JSON can only be white space.
pub(crate) fn on_one_line(json: &str) -> String {
    json.replace(['\n', '\r'], " ")
}

struct Watchful<'a> {
    depth: u32,
    has_null: &'a mut bool,
}

impl Watchful<'_> {
    fn open<W: ?Sized + io::Write>(&mut self, json: &mut W, bracket: &[u8; 1]) -> io::Result<()> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(io::Error::other(format!("it is nested more than {MAX_DEPTH} levels deep")));
        }
        json.write_all(bracket)
    }

    fn close<W: ?Sized + io::Write>(&mut self, json: &mut W, bracket: &[u8; 1]) -> io::Result<()> {
        self.depth -= 1;
        json.write_all(bracket)
    }
}

impl Formatter for Watchful<'_> {
    fn begin_array<W: ?Sized + io::Write>(&mut self, json: &mut W) -> io::Result<()> {
        self.open(json, b"[")
    }

    fn end_array<W: ?Sized + io::Write>(&mut self, json: &mut W) -> io::Result<()> {
        self.close(json, b"]")
    }

    fn begin_object<W: ?Sized + io::Write>(&mut self, json: &mut W) -> io::Result<()> {
        self.open(json, b"{")
    }

    fn end_object<W: ?Sized + io::Write>(&mut self, json: &mut W) -> io::Result<()> {
        self.close(json, b"}")
    }

    fn write_null<W: ?Sized + io::Write>(&mut self, json: &mut W) -> io::Result<()> {
        *self.has_null = true;
        json.write_all(b"null")
    }

    fn write_raw_fragment<W: ?Sized + io::Write>(&mut self, json: &mut W, fragment: &str) -> io::Result<()> {
        json.write_all(on_one_line(fragment).as_bytes())
    }
}
