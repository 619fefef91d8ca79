//! The behaviour of `event-journal`.

mod appending;
mod copies;
mod files;
mod history;
mod reading;
mod recording;

use event_journal::{EventTypes, Journal, Query};
use event_registry::prelude::*;
use event_tests::Log;
use serde::{Deserialize, Serialize};

#[derive(Event, Cancellable, Serialize, Deserialize)]
#[event(name = "test:number")]
struct Number {
    value: u64,
    #[serde(skip)]
    cancelled: bool,
}

#[derive(Event, Serialize, Deserialize)]
#[event(name = "test:word")]
struct Word(String);

fn number(value: u64) -> Number {
    Number { value, cancelled: false }
}

fn types() -> EventTypes {
    EventTypes::new().with::<Number>().with::<Word>()
}

fn fresh() -> (Journal, tempfile::TempDir) {
    let folder = tempfile::tempdir().unwrap();
    (Journal::open(folder.path().join("journal")).unwrap(), folder)
}

fn fill(journal: &Journal, values: std::ops::RangeInclusive<u64>) {
    journal.append_all(&values.map(number).collect::<Vec<_>>()).unwrap();
}

fn sequences(journal: &Journal, query: Query) -> Vec<u64> {
    journal.read(query).map(|record| record.unwrap().sequence).collect()
}

/// A bus, and the numbers that are fired on it.
fn listening() -> (EventBus, Log<u64>) {
    let (bus, log) = (EventBus::new(), Log::default());
    let sink = log.clone();
    bus.on::<Number>().observe(move |number| sink.push(number.value)).unwrap();
    (bus, log)
}
