use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Stdio;

use event_journal::{EventTypes, Journal, JournalError, Query};
use event_registry::prelude::*;
use event_tests::{child_argument, child_command};
use redb::{Database, TableDefinition};

use crate::{Number, fill, fresh, listening, number, sequences, types};

/// Format 1, as first released. It must never be made anew.
const VERSION_1: &[u8] = include_bytes!("../version-1.journal");

#[test]
fn a_journal_of_format_1_opens_whole_and_its_old_payloads_are_upgraded() {
    #[derive(Event, serde::Deserialize)]
    #[event(name = "fixture:join", version = 2)]
    struct Join {
        player: String,
        world: String,
    }
    let (folder, bus, log) = (tempfile::tempdir().unwrap(), EventBus::new(), event_tests::Log::default());
    std::fs::write(folder.path().join("old"), VERSION_1).unwrap();
    let journal = Journal::open(folder.path().join("old")).unwrap();
    assert_eq!((sequences(&journal, Query::all()), journal.cursors().unwrap()["stats"]), (vec![2, 3, 4], 2));
    let last = journal.read(Query::all()).last().unwrap().unwrap().envelope;
    assert_eq!((last.origin.as_str(), last.verdict.unwrap().cancel_reason.as_deref()), ("fixture", Some("banned")));

    let sink = log.clone();
    bus.on::<Join>().observe(move |join| sink.push(format!("{} in {}", join.player, join.world))).unwrap();
    let types = EventTypes::new().with_upgrade::<Join>(|_, join| {
        join["world"] = "lobby".into();
        Ok(())
    });
    journal.replay(Query::all(), &bus, &types).unwrap();
    assert_eq!((log.take(), journal.append(&number(0))), (vec!["b in lobby".into(), "ç in lobby".into()], Ok(5)));
}

fn edit(path: &Path, change: impl FnOnce(&redb::WriteTransaction)) {
    let database = Database::create(path).unwrap();
    let transaction = database.begin_write().unwrap();
    change(&transaction);
    transaction.commit().unwrap();
}

#[track_caller]
fn refused(path: &Path) -> JournalError {
    let before = std::fs::read(path).unwrap();
    let error = Journal::open(path).unwrap_err();
    assert!(std::fs::read(path).unwrap() == before, "the file was changed after: {error}");
    error
}

#[test]
fn a_file_in_use_damaged_foreign_or_newer_is_refused_and_left_as_it_is() {
    let (journal, folder) = fresh();
    let (path, other) = (folder.path().join("journal"), folder.path().join("other"));
    fill(&journal, 1..=500);
    assert_eq!(refused(&path), JournalError::InUse);
    drop(journal);

    let whole = std::fs::read(&path).unwrap();
    let mut flipped = whole.clone();
    flipped[whole.windows(11).position(|window| window == b"\"value\":250").unwrap() + 9] ^= 1;
    for bytes in
        [flipped, whole[..whole.len() / 2].to_vec(), whole[..100].to_vec(), Vec::new(), b"my diary".repeat(1_000)]
    {
        std::fs::write(&other, bytes).unwrap();
        let error = refused(&other);
        assert!(matches!(error, JournalError::Damaged(_)), "{error}");
    }
    std::fs::remove_file(&other).unwrap();
    edit(&other, |_| ());
    assert!(matches!(refused(&other), JournalError::Damaged(_)));

    edit(&path, |change| {
        drop(
            change
                .open_table(TableDefinition::<&str, u64>::new("meta"))
                .unwrap()
                .insert("event-journal format", 2)
                .unwrap(),
        )
    });
    assert_eq!(refused(&path), JournalError::NewerFormat(2));
}

#[test]
fn a_crash_in_the_middle_of_a_commit_loses_only_that_commit() {
    let (journal, folder) = fresh();
    fill(&journal, 1..=3);
    journal.append(&number(777_777)).unwrap();
    // The file as a crash would leave it if the header had been written, and the last record's page not yet.
    let mut bytes = std::fs::read(folder.path().join("journal")).unwrap();
    let record = bytes.windows(6).position(|window| window == b"777777").unwrap();
    bytes[record] = 0;
    std::fs::write(folder.path().join("crashed"), bytes).unwrap();
    assert!(
        Journal::open_read_only(folder.path().join("crashed")).unwrap_err().to_string().contains("its writer crashed")
    );
    assert_eq!(sequences(&Journal::open(folder.path().join("crashed")).unwrap(), Query::all()), [1, 2, 3]);
}

/// A copy of the open file, as a kill would leave it, in which the number 777777 has become 677777.
fn damaged_copy(folder: &Path) -> std::path::PathBuf {
    let mut bytes = std::fs::read(folder.join("journal")).unwrap();
    while let Some(record) = bytes.windows(6).position(|window| window == b"777777") {
        bytes[record] = b'6';
    }
    std::fs::write(folder.join("crashed"), bytes).unwrap();
    folder.join("crashed")
}

#[test]
fn damage_is_noticed_if_the_last_process_only_opened_the_file() {
    let (journal, folder) = fresh();
    journal.append(&number(777_777)).unwrap();
    drop(journal);
    let _idle = Journal::open(folder.path().join("journal")).unwrap();
    assert!(matches!(refused(&damaged_copy(folder.path())), JournalError::Damaged(_)));
}

#[test]
fn damage_to_the_last_commit_is_noticed_once_the_journal_has_been_idle() {
    let (journal, folder) = fresh();
    fill(&journal, 1..=3);
    journal.append(&number(777_777)).unwrap();
    // The seal gives no signal. Until it is written, the record counts as cut short.
    let is_refused = (0..600).any(|_| {
        std::thread::sleep(std::time::Duration::from_millis(100));
        Journal::open(damaged_copy(folder.path())).is_err()
    });
    assert!(is_refused && matches!(refused(&damaged_copy(folder.path())), JournalError::Damaged(_)));
    std::fs::copy(folder.path().join("journal"), folder.path().join("whole")).unwrap();
    assert_eq!(sequences(&Journal::open(folder.path().join("whole")).unwrap(), Query::all()), [1, 2, 3, 4]);
}

#[test]
fn a_record_that_cannot_be_unpacked_is_an_error_that_hides_no_other() {
    let (journal, folder) = fresh();
    fill(&journal, 1..=3);
    drop(journal);
    let (path, records) = (folder.path().join("journal"), TableDefinition::<u64, (i64, &str, &[u8])>::new("records"));
    edit(&path, |change| {
        drop(change.open_table(records).unwrap().insert(2, (0, "test:number", &b"{oops"[..])).unwrap())
    });
    let results: Vec<_> = Journal::open(&path).unwrap().read(Query::all()).collect();
    assert!(matches!(results[..], [Ok(_), Err(JournalError::Record(2, _)), Ok(_)]));
}

#[cfg(unix)]
#[test]
fn a_full_disk_is_reported_and_what_was_acknowledged_stays() {
    event_tests::in_own_process(|| {
        let ((journal, folder), bus, (sender, reports)) = (fresh(), EventBus::new(), std::sync::mpsc::channel());
        bus.set_error_handler(move |failure| sender.send(failure.to_string()).unwrap());
        let (recording, mut durable) = (journal.recording(&bus).with::<Number>().unwrap(), 0);
        event_tests::limit_files(Some(2 << 20));
        let error = loop {
            (0..200).for_each(|value| drop(bus.fire(&mut number(value))));
            match journal.flush() {
                Ok(last) => durable = last,
                Err(error) => break error,
            }
        };
        assert!(durable > 0 && matches!(error, JournalError::Io(std::io::ErrorKind::FileTooLarge, _)), "{error}");
        assert!(reports.iter().any(|report| report.contains("events not written")));
        assert_eq!((bus.fire(&mut number(0)).failures(), journal.append(&number(0))), (1, Err(error)));
        drop((recording, journal));
        event_tests::limit_files(None);
        assert!(
            sequences(&Journal::open(folder.path().join("journal")).unwrap(), Query::all()).len() as u64 >= durable
        );
    });
}

/// Writes each event's own sequence number as its value, by both ways in, and prints what has been acknowledged.
fn write_until_killed(path: &str) -> ! {
    println!("started 0");
    let (journal, bus) = (Journal::open(path).unwrap(), EventBus::new());
    let _recording = journal.recording(&bus).with::<Number>().unwrap();
    loop {
        println!("acknowledged {}", journal.append(&number(journal.last_sequence() + 1)).unwrap());
        (0..5).for_each(|_| drop(bus.fire(&mut number(journal.last_sequence() + 1))));
        println!("acknowledged {}", journal.flush().unwrap());
    }
}

#[test]
fn after_each_of_a_hundred_kills_every_acknowledged_event_is_there_once_and_in_order() {
    if let Some(path) = child_argument() {
        write_until_killed(&path);
    }
    let (folder, mut rng, mut acknowledged) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(8), 0);
    let path = folder.path().join("journal");
    for round in 0..100 {
        let mut child = child_command(path.to_str().unwrap()).stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
        let mut numbers = lines
            .filter(|line| line.contains("started") || line.contains("acknowledged "))
            .map(|line| line.rsplit(' ').next().unwrap().parse::<u64>().unwrap());
        // With one line read, the kill falls on the opening or the recovery.
        acknowledged = acknowledged.max(numbers.by_ref().take(rng.usize(1..6)).max().unwrap());
        // Not a wait for anything: this picks the moment.
        std::thread::sleep(std::time::Duration::from_micros(rng.u64(..8_000)));
        child.kill().unwrap();
        assert!(child.wait().unwrap().code().is_none_or(|_| cfg!(windows)), "the writer ended by itself");
        acknowledged = numbers.fold(acknowledged, u64::max);
        if round % 2 == 1 {
            let ((bus, log), journal) = (listening(), Journal::open(&path).unwrap());
            journal.replay(Query::all(), &bus, &types()).unwrap();
            assert!(
                journal.last_sequence() >= acknowledged && log.take().into_iter().eq(1..=journal.last_sequence()),
                "round {round}"
            );
        }
    }
    assert!(acknowledged > 100);
}
