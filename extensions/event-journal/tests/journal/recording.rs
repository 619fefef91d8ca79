use event_journal::{Delivery, Journal, JournalError, Options, Query};
use event_registry::prelude::*;
use event_tests::{Log, failures};
use serde::Serialize;

use crate::{Number, Word, fresh, listening, number, sequences, types};

#[test]
fn events_are_recorded_with_their_outcome_and_a_replay_records_nothing() {
    let ((journal, _folder), (bus, log), tags) = (fresh(), listening(), Log::default());
    let sink = tags.clone();
    let judge = move |number: &mut Number, cx: &Context| {
        number.cancelled = number.value == 13;
        cx.set_cancel_reason("unlucky");
        sink.push(matches!(cx.tag(), Some(Delivery::Replay(_))));
        cx.bus().fire(&mut Word("nested".into()));
    };
    bus.on::<Number>().name("judge").handle_with(judge).unwrap();
    let recording = journal.recording(&bus).with::<Number>().unwrap().with::<Word>().unwrap();
    [12, 13].into_iter().for_each(|value| drop(bus.fire(&mut number(value))));
    assert_eq!(journal.flush(), Ok(4));
    let verdict = journal.read(Query::all()).last().unwrap().unwrap().envelope.verdict.unwrap();
    assert_eq!(
        (verdict.cancelled, verdict.cancelled_by, verdict.cancel_reason),
        (true, Some("judge".into()), Some("unlucky".into()))
    );

    let replayed = journal.replay(Query::all(), &bus, &types()).unwrap();
    assert_eq!(pollster::block_on(journal.replay_async(Query::all(), &bus, &types())), Ok(replayed));
    assert_eq!((replayed.fired, replayed.cancelled, journal.flush()), (3, 1, Ok(4)));
    assert_eq!((log.take(), tags.take()), (vec![12, 13, 12, 12], vec![false, false, true, true]));
    drop(recording);
    bus.fire(&mut number(1));
    assert_eq!(journal.flush(), Ok(4));
}

#[test]
fn a_descendant_is_recorded_once_as_the_nearest_recorded_type_and_may_borrow() {
    #[derive(Event, Serialize)]
    #[event(name = "test:labelled")]
    struct Labelled<'a>(&'a str, #[event(parent)] Number);
    let ((journal, _folder), bus) = (fresh(), EventBus::new());
    let recording = journal.recording(&bus).with::<Number>().unwrap();
    bus.fire(&mut Labelled("a", number(1)));
    let _recording = recording.with::<Labelled>().unwrap();
    bus.fire(&mut Labelled(&String::from("b"), number(2)));
    journal.flush().unwrap();
    let names: Vec<String> = journal.read(Query::all()).map(|record| record.unwrap().envelope.name).collect();
    assert_eq!(names, ["test:number", "test:labelled"]);
}

#[test]
fn a_full_buffer_is_reported_at_once_and_by_the_next_flush() {
    let (folder, bus, mut options) = (tempfile::tempdir().unwrap(), EventBus::new(), Options::default());
    options.buffer_bytes = 500;
    let (journal, failed) =
        (Journal::open_with(folder.path().join("new/folder/journal"), options).unwrap(), failures(&bus));
    let _recording = journal.recording(&bus).with::<Number>().unwrap();
    let accepted = (0..).take_while(|value| bus.fire(&mut number(*value)).failures() == 0).count();
    assert!(failed.take()[0].to_string().contains("buffer was full"));
    assert_eq!((journal.flush(), journal.flush()), (Err(JournalError::LeftOut(1)), Ok(accepted as u64)));
    assert!(matches!(journal.append(&Word("x".repeat(500))), Err(JournalError::TooLarge(_))));
}

#[test]
fn an_event_that_cannot_be_packed_is_reported_at_once_and_by_the_next_flush() {
    #[derive(Event, Serialize)]
    #[event(name = "test:height")]
    struct Height(f64);

    let ((journal, _folder), bus) = (fresh(), EventBus::new());
    let (_recording, failed) = (journal.recording(&bus).with::<Height>().unwrap(), failures(&bus));
    assert_eq!([1.0, f64::NAN, 3.0].map(|height| bus.fire(&mut Height(height)).failures()), [0, 1, 0]);
    assert!(failed.take()[0].to_string().contains("no number for NaN"));
    assert_eq!((journal.flush(), journal.flush()), (Err(JournalError::LeftOut(1)), Ok(2)));
}

#[test]
fn threads_get_distinct_numbers_and_dropping_the_journal_writes_what_waits() {
    let ((journal, folder), bus) = (fresh(), EventBus::new());
    let recording = journal.recording(&bus).with::<Number>().unwrap();
    let append = |value| {
        assert_eq!(
            types()
                .decode::<Word>(&{
                    let sequence = journal.append(&Word(format!("{value}"))).unwrap();
                    journal.read(Query::all().sequences(sequence..)).next().unwrap().unwrap().envelope
                })
                .unwrap()
                .0,
            format!("{value}")
        )
    };
    std::thread::scope(|scope| {
        scope.spawn(|| (0..30).for_each(append));
        scope.spawn(|| (30..60).for_each(append));
    });
    (0..500).for_each(|value| drop(bus.fire(&mut number(value))));
    drop((recording, journal));
    assert!(sequences(&Journal::open(folder.path().join("journal")).unwrap(), Query::all()).into_iter().eq(1..=560));
}
