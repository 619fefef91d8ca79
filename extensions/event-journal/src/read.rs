//! Reading records as a stream.

use std::collections::VecDeque;
use std::io::Write;
use std::ops::{Bound, RangeBounds};
use std::time::SystemTime;

use event_envelope::{Envelope, EventTypes};
use event_registry::NamedEvent;
use redb::ReadableTable;

use crate::error::Stored;
use crate::file::{RECORDS, nanos};
use crate::{Journal, JournalError};

/// One read transaction looks at this many records or bytes, so that a slow reader does not keep old pages alive.
const BATCH_RECORDS: usize = 1_000;
const BATCH_BYTES: usize = 1 << 20;
const SEQUENCE: &[u8] = b"\"sequence\":";

/// Which records to read. A sequence range is looked up; types and times are found by scanning it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Query {
    first: u64,
    last: u64,
    names: Vec<&'static str>,
    times: (Bound<i64>, Bound<i64>),
    cursor: Option<String>,
    pub(crate) skips: bool,
}

impl Query {
    /// Every record.
    pub fn all() -> Self {
        Self {
            first: 1,
            last: u64::MAX,
            names: Vec::new(),
            times: (Bound::Unbounded, Bound::Unbounded),
            cursor: None,
            skips: false,
        }
    }

    /// Only records of type `E`. Call it again for more types. A replay also takes those with its earlier names.
    pub fn of<E: NamedEvent>(mut self) -> Self {
        self.names.push(E::NAME);
        self
    }

    /// Only records whose sequence numbers are in this range too.
    pub fn sequences(self, range: impl RangeBounds<u64>) -> Self {
        let first = match range.start_bound() {
            Bound::Included(first) => *first,
            Bound::Excluded(before) => before.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let last = match range.end_bound() {
            Bound::Included(last) => *last,
            Bound::Excluded(after) => after.saturating_sub(1),
            Bound::Unbounded => u64::MAX,
        };
        Self { first: self.first.max(first), last: self.last.min(last), ..self }
    }

    /// Only records after the cursor of this name, or from the start if there is none.
    ///
    /// A replay also moves the cursor: every 1,000 records and when it ends, well or not. So after a crash up to 1,000
    /// events are fired again. After a plain read, move it with [`Journal::set_cursor`].
    pub fn resuming(self, cursor: &str) -> Self {
        Self { cursor: Some(cursor.to_owned()), ..self }
    }

    /// Has a replay go on past a record that is malformed or does not fit its type. Each goes to the bus's error
    /// handler, and a cursor moves past it. A missing type, upgrade or state still ends the replay.
    pub fn skipping_undecodable(self) -> Self {
        Self { skips: true, ..self }
    }

    pub(crate) fn with_earlier_names(mut self, types: &EventTypes) -> Self {
        self.names.extend(self.names.iter().flat_map(|name| types.names_of(name)).collect::<Vec<_>>());
        self
    }

    pub(crate) fn cursor(&self) -> Option<&str> {
        self.cursor.as_deref()
    }

    /// Only records whose envelopes' times are in this range.
    pub fn times(self, range: impl RangeBounds<SystemTime>) -> Self {
        Self {
            times: (range.start_bound().map(|time| nanos(*time)), range.end_bound().map(|time| nanos(*time))),
            ..self
        }
    }
}

/// One event in a journal.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Record {
    /// Its number.
    pub sequence: u64,
    /// The event.
    pub envelope: Envelope,
}

/// The records of a query, in order; see [`Journal::read`].
#[derive(Debug)]
pub struct Records {
    journal: Journal,
    /// What is left of it.
    query: Query,
    batch: VecDeque<(u64, Vec<u8>)>,
    scanned: u64,
}

impl Records {
    /// The last record that was looked at, whether or not the query wanted it.
    pub(crate) fn scanned(&self) -> u64 {
        self.scanned
    }

    fn fetch(&mut self) -> Result<(), JournalError> {
        let (query, mut bytes) = (&mut self.query, 0);
        if let Some(cursor) = query.cursor.take() {
            query.first = query.first.max(self.journal.cursors()?.get(&cursor).map_or(0, |done| done + 1));
            return Ok(());
        }
        let table = self.journal.writer().store.begin_read()?.open_table(RECORDS).stored()?;
        let mut rows = table.range(query.first..=query.last).stored()?;
        for _ in 0..BATCH_RECORDS {
            let Some((sequence, row)) = rows.next().transpose().stored()? else {
                query.last = 0;
                break;
            };
            let (sequence, (time, name, json)) = (sequence.value(), row.value());
            (query.first, self.scanned) = (sequence + 1, sequence);
            if query.times.contains(&time) && (query.names.is_empty() || query.names.contains(&name)) {
                self.batch.push_back((sequence, json.to_vec()));
                bytes += json.len();
            }
            if bytes > BATCH_BYTES {
                break;
            }
        }
        Ok(())
    }

    /// The next record as it is stored, with its number.
    #[doc(hidden)]
    pub fn next_json(&mut self) -> Option<Result<(u64, Vec<u8>), JournalError>> {
        while self.batch.is_empty() && self.query.first <= self.query.last {
            if let Err(error) = self.fetch() {
                self.query.last = 0;
                return Some(Err(error));
            }
        }
        self.batch.pop_front().map(Ok)
    }
}

impl Iterator for Records {
    type Item = Result<Record, JournalError>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.next_json()?.and_then(|(sequence, json)| {
            Envelope::from_json(&json)
                .map(|envelope| Record { sequence, envelope })
                .map_err(|error| JournalError::Record(sequence, error))
        }))
    }
}

impl Journal {
    /// The query's durable records, read a few at a time. Those taken in after this call are left out, and those taken in
    /// just before it may not be durable yet: [`flush`](Self::flush) first to have them all.
    ///
    /// A record that cannot be unpacked is an `Err` item, and the stream goes on after it.
    pub fn read(&self, query: Query) -> Records {
        Records {
            journal: self.clone(),
            query: query.sequences(..=self.last_sequence()),
            batch: VecDeque::new(),
            scanned: 0,
        }
    }

    /// Writes the query's records as JSON Lines, and says how many. Each line is a CloudEvent with the further
    /// attribute `sequence`, the record's number in 20 digits, so that it sorts as text. One that the event had itself
    /// becomes `originsequence`.
    ///
    /// # Errors
    ///
    /// If reading or writing fails.
    pub fn export(&self, query: Query, output: impl Write) -> Result<u64, JournalError> {
        let (mut records, mut output, mut count) = (self.read(query), std::io::BufWriter::new(output), 0);
        while let Some((sequence, mut json)) = records.next_json().transpose()? {
            let may_have_one: bool = json.windows(SEQUENCE.len()).any(|bytes| bytes == SEQUENCE);
            if let Some(mut envelope) = may_have_one.then(|| Envelope::from_json(&json).ok()).flatten() {
                envelope.set_aside("sequence");
                json = envelope.to_json().into_bytes();
            }
            write!(output, "{{\"sequence\":\"{sequence:020}\",")?;
            output.write_all(json.strip_prefix(b"{").unwrap_or(&json))?;
            output.write_all(b"\n")?;
            count += 1;
        }
        output.flush()?;
        Ok(count)
    }
}
