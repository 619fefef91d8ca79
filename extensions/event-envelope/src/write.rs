//! Writing CloudEvents JSON.

use std::time::SystemTime;

use event_registry::{NamedEvent, Outcome};
use jiff::Timestamp;
use jiff::fmt::StdIoWrite;
use jiff::fmt::temporal::DateTimePrinter;
use serde::Serialize;

use crate::attributes::Attribute;
use crate::envelope::{FORMAT_VERSION, new_id};
use crate::payload::write_payload;
use crate::{Envelope, EnvelopeError, Verdict};

/// What comes before the id's value.
const START: &[u8] = br#"{"specversion":"1.0","id":"#;
/// What comes before the payload, which is last.
const DATA: &[u8] = br#","data":"#;

/// Appends `label`, which is JSON already, and then `value` as JSON.
fn attribute(json: &mut Vec<u8>, label: &[u8], value: &(impl Serialize + ?Sized)) {
    json.extend_from_slice(label);
    serde_json::to_writer(json, value).expect("text, numbers and flags can be written as JSON");
}

/// Appends the attributes that every envelope has, but for the id.
fn write_common(json: &mut Vec<u8>, origin: &str, name: &str, time: SystemTime, version: u32) {
    attribute(json, br#","source":"#, origin);
    attribute(json, br#","type":"#, name);
    // RFC 3339 has no way to write a time beyond the year 9999.
    if let Ok(time) = Timestamp::try_from(time) {
        json.extend_from_slice(br#","time":""#);
        DateTimePrinter::new().print_timestamp(&time, StdIoWrite(&mut *json)).expect("a `Vec` takes any text");
        json.push(b'"');
    }
    attribute(json, br#","envelopeversion":"#, &FORMAT_VERSION);
    attribute(json, br#","schemaversion":"#, &version);
}

fn write_verdict(json: &mut Vec<u8>, verdict: &Verdict) {
    attribute(json, br#","cancelled":"#, &verdict.cancelled);
    if let Some(handler) = &verdict.cancelled_by {
        attribute(json, br#","cancelledby":"#, handler);
    }
    if let Some(reason) = &verdict.cancel_reason {
        attribute(json, br#","cancelreason":"#, reason);
    }
    if verdict.failures > 0 {
        attribute(json, br#","failures":"#, &u32::try_from(verdict.failures).unwrap_or(u32::MAX));
    }
}

fn write_new_id(json: &mut Vec<u8>) {
    for part in [START, b"\"", new_id(&mut [0; _]).as_bytes(), b"\""] {
        json.extend_from_slice(part);
    }
}

/// Appends an event that was fired, as [`Envelope::to_json`] would, without making its envelope.
///
/// # Errors
///
/// As for [`Envelope::new`]. Part of the event has then been appended.
pub fn write_fired<E: NamedEvent + Serialize>(
    json: &mut Vec<u8>,
    origin: &str,
    time: SystemTime,
    event: &E,
    outcome: &Outcome,
) -> Result<(), EnvelopeError> {
    write_new_id(json);
    write_common(json, origin, E::NAME, time, E::VERSION);
    write_verdict(json, &outcome.into());
    json.extend_from_slice(DATA);
    write_payload(json, event).map(|()| json.push(b'}'))
}

impl Envelope {
    /// The envelope as a CloudEvent, in JSON on one line.
    pub fn to_json(&self) -> String {
        let mut json: Vec<u8> = Vec::with_capacity(256 + self.payload.len());
        attribute(&mut json, START, &self.id);
        write_common(&mut json, &self.origin, &self.name, self.time, self.version);
        if let Some(key) = &self.key {
            attribute(&mut json, br#","partitionkey":"#, key);
        }
        if let Some(verdict) = &self.verdict {
            write_verdict(&mut json, verdict);
        }
        for (name, value) in &self.attributes {
            attribute(&mut json, b",", name);
            match value {
                Attribute::Text(text) => attribute(&mut json, b":", text),
                Attribute::Json(raw) => json.extend([b':'].into_iter().chain(raw.bytes())),
            }
        }
        for part in [DATA, self.payload.as_bytes(), b"}"] {
            json.extend_from_slice(part);
        }
        String::from_utf8(json).expect("JSON is UTF-8")
    }
}

/// Writes events of one type, origin and time as [`Envelope::to_json`] would, without making their envelopes.
#[derive(Debug)]
pub struct Packer<E> {
    /// All that stands between the id and the payload.
    middle: Vec<u8>,
    event: std::marker::PhantomData<fn(&E)>,
}

impl<E: NamedEvent + Serialize> Packer<E> {
    /// Writes what the events share.
    pub fn new(origin: &str, time: SystemTime) -> Self {
        let mut middle: Vec<u8> = Vec::with_capacity(256);
        write_common(&mut middle, origin, E::NAME, time, E::VERSION);
        middle.extend_from_slice(DATA);
        Self { middle, event: std::marker::PhantomData }
    }

    /// Appends `event` to `json`, with an id of its own.
    ///
    /// # Errors
    ///
    /// As for [`Envelope::new`]. Part of the event has then been appended.
    pub fn pack(&self, event: &E, json: &mut Vec<u8>) -> Result<(), EnvelopeError> {
        write_new_id(json);
        json.extend_from_slice(&self.middle);
        write_payload(json, event)?;
        json.push(b'}');
        Ok(())
    }
}
