//! Packed events, on their way into one commit.

use std::borrow::Cow;
use std::time::SystemTime;

use event_envelope::Packer;
use event_registry::NamedEvent;
use serde::Serialize;

use crate::JournalError;
use crate::file::nanos;

struct Row {
    time: i64,
    name: Cow<'static, str>,
    /// How many bytes of the batch's JSON are this event's.
    length: usize,
}

/// Events in order. Their JSON shares one allocation.
#[derive(Default)]
pub(crate) struct Batch {
    rows: Vec<Row>,
    json: Vec<u8>,
}

impl Batch {
    /// Packs events, all with the present time. It refuses one that takes more than `limit` bytes.
    pub fn of_events<'a, E: NamedEvent + Serialize + 'a>(
        origin: &str,
        events: impl IntoIterator<Item = &'a E>,
        limit: usize,
    ) -> Result<Self, JournalError> {
        let now: SystemTime = SystemTime::now();
        let (packer, time, mut batch): (Packer<E>, i64, Self) = (Packer::new(origin, now), nanos(now), Self::default());
        for event in events {
            let start: usize = batch.json.len();
            packer.pack(event, &mut batch.json)?;
            let length: usize = batch.json.len() - start;
            if length > limit {
                return Err(JournalError::TooLarge(length));
            }
            batch.rows.push(Row { time, name: Cow::Borrowed(E::NAME), length });
        }
        Ok(batch)
    }

    pub fn push(&mut self, time: SystemTime, name: Cow<'static, str>, json: &[u8]) {
        self.rows.push(Row { time: nanos(time), name, length: json.len() });
        self.json.extend_from_slice(json);
    }

    pub fn append(&mut self, mut later: Self) {
        if self.rows.is_empty() {
            *self = later;
        } else {
            self.rows.append(&mut later.rows);
            self.json.append(&mut later.json);
        }
    }

    pub fn count(&self) -> u64 {
        self.rows.len() as u64
    }

    /// Each event as the file stores it.
    pub fn records(&self) -> impl Iterator<Item = (i64, &str, &[u8])> {
        let mut rest: &[u8] = &self.json;
        self.rows.iter().map(move |row| {
            (row.time, &*row.name, rest.split_off(..row.length).expect("each row's JSON was appended with it"))
        })
    }
}
