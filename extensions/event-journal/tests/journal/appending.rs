use std::collections::HashSet;
use std::time::SystemTime;

use event_journal::{Envelope, EnvelopeError, JournalError, Query};
use event_registry::prelude::*;
use serde::Serialize;

use crate::{Word, fill, fresh, number, sequences};

#[test]
fn appended_events_are_stored_as_their_envelopes_with_ids_of_their_own() {
    let ((journal, _folder), mut output, before) = (fresh(), Vec::new(), SystemTime::now());
    journal.push(&Envelope::new("test", &Word("pushed".into())).unwrap()).unwrap();
    fill(&journal, 2..=4);
    let envelopes: Vec<Envelope> =
        journal.read(Query::all().times(before..=SystemTime::now())).map(|record| record.unwrap().envelope).collect();
    let payloads: Vec<&str> = envelopes.iter().map(Envelope::payload).collect();
    assert_eq!(payloads, [r#""pushed""#, r#"{"value":2}"#, r#"{"value":3}"#, r#"{"value":4}"#]);
    assert_eq!(envelopes.iter().map(|envelope| &envelope.id).collect::<HashSet<_>>().len(), 4);

    journal.export(Query::all(), &mut output).unwrap();
    let line = |(sequence, envelope): (u64, &Envelope)| {
        format!("{{\"sequence\":\"{sequence:020}\",{}\n", &envelope.to_json()[1..])
    };
    assert_eq!(String::from_utf8(output).unwrap(), (1..).zip(&envelopes).map(line).collect::<String>());
}

#[test]
fn what_could_not_be_read_again_is_refused_and_takes_no_number() {
    #[derive(Event, Serialize)]
    #[event(name = "test:height")]
    struct Height(f64);

    let (journal, _folder) = fresh();
    let refusal = journal.append_all(&[Height(1.0), Height(f64::NAN), Height(3.0)]);
    assert!(matches!(refusal, Err(JournalError::Envelope(EnvelopeError::Encode(..)))));
    let refusal = journal.push(&Envelope::new("", &number(1)).unwrap());
    assert!(matches!(refusal, Err(JournalError::Envelope(EnvelopeError::Malformed(_)))));
    assert_eq!(journal.flush(), Err(JournalError::LeftOut(1)));
    assert!(journal.append_all::<Height>([]).unwrap().is_empty());
    assert_eq!((journal.append(&Height(1.0)), sequences(&journal, Query::all())), (Ok(1), vec![1]));
}
