//! Records that came from elsewhere, or from a program's earlier versions.

use std::collections::BTreeMap;

use event_journal::{Delivery, Envelope, EventTypes, JournalError, Query};
use event_registry::prelude::*;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{Number, Word, fill, fresh, listening, types};

#[test]
fn a_replay_can_skip_a_record_that_could_be_written_and_cannot_be_read() {
    #[derive(Event, Serialize, Deserialize)]
    #[event(name = "test:tagged")]
    #[serde(tag = "kind")]
    enum Tagged {
        Slots { slots: BTreeMap<u8, u8> },
    }
    let ((journal, _folder), (bus, log), all) = (fresh(), listening(), types().with::<Tagged>());
    journal.append(&Tagged::Slots { slots: [(1, 1)].into() }).unwrap();
    fill(&journal, 2..=3);
    assert!(matches!(journal.replay(Query::all().resuming("a"), &bus, &all), Err(JournalError::Record(1, _))));
    assert!(journal.replay(Query::all().skipping_undecodable(), &bus, &types()).is_err(), "a type is missing");

    let reports = event_tests::failures(&bus);
    let replayed = journal.replay(Query::all().resuming("a").skipping_undecodable(), &bus, &all).unwrap();
    assert_eq!((replayed.skipped, log.take(), journal.cursors().unwrap()["a"]), (1, vec![2, 3], 3));
    assert!(reports.take()[0].to_string().contains("a replay skips record 1: the payload does not fit"));
}

#[test]
fn a_renamed_event_is_replayed() {
    #[derive(Event, Deserialize)]
    #[event(name = "com.example.count")]
    struct Count {}
    let (journal, _folder) = fresh();
    fill(&journal, 1..=2);
    journal.append(&Word(String::new())).unwrap();
    let types = EventTypes::new().with::<Count>().renamed::<Count>("test:number");
    assert_eq!(journal.replay(Query::all().of::<Count>(), &EventBus::new(), &types).unwrap().fired, 2);
}

#[test]
fn a_recorded_event_keeps_what_it_arrived_with_through_an_export() {
    let mut event = json!({
        "specversion": "1.0", "id": "1", "source": "urn:shop", "type": "test:number", "time": "2020-01-01T00:00:00Z",
        "partitionkey": "k", "subject": "s", "rate": 5, "sequence": "b", "cancelled": true, "cancelreason": "late",
        "envelopeversion": 1, "schemaversion": 1, "data": { "value": 1 },
    });
    let ((journal, _folder), bus, mut output) = (fresh(), EventBus::new(), Vec::new());
    let _recording = journal.recording(&bus).with::<Number>().unwrap();
    types().fire(&bus, &Delivery::Remote(Envelope::from_json(event.to_string().as_bytes()).unwrap())).unwrap();
    journal.flush().and_then(|_| journal.export(Query::all(), &mut output)).unwrap();

    let members = event.as_object_mut().unwrap();
    for name in ["sequence", "cancelled", "cancelreason"] {
        let value = members.remove(name).unwrap();
        members.insert(format!("origin{name}"), value);
    }
    (event["sequence"], event["cancelled"]) = ("00000000000000000001".into(), false.into());
    assert_eq!(serde_json::from_slice::<Value>(&output).unwrap(), event);
}
