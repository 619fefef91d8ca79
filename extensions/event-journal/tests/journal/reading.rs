use std::time::{Duration, SystemTime, UNIX_EPOCH};

use event_journal::{Envelope, EventTypes, Journal, JournalError, Query, Retention};

use crate::{Number, Word, fill, fresh, listening, number, sequences, types};

fn push_at(journal: &Journal, time: SystemTime) {
    let mut envelope = Envelope::new("test", &number(0)).unwrap();
    envelope.time = time;
    journal.push(&envelope).unwrap();
    journal.flush().unwrap();
}

#[test]
fn records_are_read_by_type_sequence_and_time() {
    let ((journal, _folder), at) = (fresh(), |seconds| UNIX_EPOCH + Duration::from_secs(seconds));
    assert_eq!(sequences(&journal, Query::all()), [0; 0]);
    [30, 10, 20].into_iter().for_each(|seconds| push_at(&journal, at(seconds)));
    fill(&journal, 4..=2_500);
    assert_eq!(journal.append(&Word("last".into())), Ok(2_501));

    assert!(sequences(&journal, Query::all().of::<Word>().of::<Number>()).into_iter().eq(1..=2_501));
    assert_eq!(sequences(&journal, Query::all().of::<Word>()), [2_501]);
    assert_eq!(sequences(&journal, Query::all().sequences(999..1_002).sequences(1_000..)), [1_000, 1_001]);
    assert_eq!(sequences(&journal, Query::all().sequences(..0)), [0; 0]);
    assert_eq!(sequences(&journal, Query::all().times(at(10)..at(30))), [2, 3]);

    let mut stream = journal.read(Query::all().sequences(2_501..));
    journal.append(&number(0)).unwrap();
    assert_eq!(types().decode::<Word>(&stream.next().unwrap().unwrap().envelope).unwrap().0, "last");
    assert!(stream.next().is_none());
}

#[test]
fn an_export_has_one_cloud_event_on_each_line() {
    let ((journal, _folder), mut output) = (fresh(), Vec::new());
    fill(&journal, 1..=2);
    journal.append(&Word("two\nlines".into())).unwrap();
    assert_eq!(journal.export(Query::all().sequences(2..), &mut output), Ok(2));
    let lines: Vec<serde_json::Value> =
        String::from_utf8(output).unwrap().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(
        (&lines[1]["sequence"], &lines[1]["type"], &lines[1]["data"]),
        (&"00000000000000000003".into(), &"test:word".into(), &"two\nlines".into())
    );
    assert!(matches!(journal.export(Query::all(), &mut [0_u8; 10][..]), Err(JournalError::Io(..))));
}

#[test]
fn a_cursor_resumes_after_a_restart_and_stops_before_a_record_it_cannot_unpack() {
    let ((journal, folder), (bus, log), resuming) = (fresh(), listening(), || Query::all().resuming("stats"));
    fill(&journal, 1..=2);
    journal.append(&Word("unknown".into())).unwrap();
    fill(&journal, 4..=5);
    let error = journal.replay(resuming(), &bus, &EventTypes::new().with::<Number>()).unwrap_err();
    assert!(error.to_string().starts_with("record 3: no type was given for the event `test:word`"));
    drop(journal);

    let journal = Journal::open(folder.path().join("journal")).unwrap();
    assert_eq!(sequences(&journal, resuming()), [3, 4, 5]);
    assert_eq!(pollster::block_on(journal.replay_async(resuming(), &bus, &types())).unwrap().fired, 3);
    journal.append(&Word("passed over".into())).unwrap();
    assert_eq!(journal.replay(resuming().of::<Number>(), &bus, &types()).unwrap().fired, 0);
    assert_eq!((log.take(), journal.cursors().unwrap()["stats"]), (vec![1, 2, 4, 5], 6));
    assert_eq!(journal.set_cursor("stats", 7), Err(JournalError::PastTheEnd(7)));
    assert!(journal.set_cursor("no/name", 0).is_err());
}

#[test]
fn pruning_keeps_what_a_cursor_needs_and_numbers_are_never_reused() {
    let (journal, folder) = fresh();
    push_at(&journal, UNIX_EPOCH);
    fill(&journal, 2..=12_000);
    assert_eq!(journal.prune(Retention::Age(Duration::from_secs(3_600))), Ok(1));
    journal.set_cursor("slow", 11_000).unwrap();
    assert_eq!(journal.prune(Retention::Last(2)), Ok(10_999));
    assert_eq!((journal.remove_cursor("slow"), journal.prune(Retention::Last(2))), (Ok(true), Ok(998)));
    assert_eq!(sequences(&journal, Query::all()), [11_999, 12_000]);
    journal.prune(Retention::Last(0)).unwrap();
    drop(journal);
    assert_eq!(Journal::open(folder.path().join("journal")).unwrap().append(&number(0)), Ok(12_001));
}
