//! Appends beside raw redb with the same records and commits, and the memory that a replay takes.

use std::ops::Bound;

use event_benches::{at_least, medians, seconds};
use event_journal::{Envelope, EventTypes, Journal, Query};
use event_registry::prelude::*;
use redb::{Database, TableDefinition};
use serde::{Deserialize, Serialize};

#[derive(Event, Serialize, Deserialize)]
#[event(name = "bench:move")]
struct Move {
    player: String,
    position: [i32; 3],
}

fn moves(count: i32) -> Vec<Move> {
    (0..count).map(|x| Move { player: "player_1".into(), position: [x, 64, -x] }).collect()
}

/// The raw store gets the event's JSON, padded to the size of an envelope, under a counter. It is used in its fastest
/// way: through a cursor at the table's end, from one buffer, with its default cache.
fn append_raw(database: &Database, next: &mut u64, events: &[Move], size: usize) {
    let transaction = database.begin_write().unwrap();
    let mut table = transaction.open_table(TableDefinition::<u64, &[u8]>::new("events")).unwrap();
    let (mut end, mut json) = (table.upper_bound_mut(Bound::<u64>::Unbounded).unwrap(), Vec::new());
    for event in events {
        json.clear();
        serde_json::to_writer(&mut json, event).unwrap();
        json.resize(size, b' ');
        end.insert_before(*next, json.as_slice()).unwrap();
        *next += 1;
    }
    end.close().unwrap();
    drop(table);
    transaction.commit().unwrap();
}

/// The process's peak resident memory in MiB, on Linux.
fn peak() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next()?.parse().ok())
        .unwrap_or(f64::NAN)
        / 1024.0
}

fn main() {
    if let Some(path) = std::env::args().find(|argument| argument.ends_with(".journal")) {
        let mut fired = 0;
        let time = seconds(|| {
            fired = Journal::open(path)
                .unwrap()
                .replay(Query::all(), &EventBus::new(), &EventTypes::new().with::<Move>())
                .unwrap()
                .fired
        });
        return println!("opening and replaying {fired} events: {time:.1} s, peak resident memory {:.0} MiB", peak());
    }
    // Not the temporary folder, which may be in memory, where `fsync` is free.
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let size = Envelope::new("local", &moves(1)[0]).unwrap().to_json().len();
    println!(
        "| events a commit | appended a second | raw redb | ratio | fired and flushed | ratio |\n|---|---|---|---|---|---|"
    );
    for batch in [1, 100, 10_000] {
        let open = |name: &str| Journal::open(folder.path().join(format!("{name}-{batch}"))).unwrap();
        let (journal, recorder, bus) = (open("appended"), open("recorded"), EventBus::new());
        let _recording = recorder.recording(&bus).with::<Move>().unwrap();
        let (raw, mut next, mut events) =
            (Database::create(folder.path().join(format!("raw-{batch}"))).unwrap(), 0, moves(batch));
        let rate = |time: f64| f64::from(batch) / time;
        let [appended, raw, recorded] = medians(if batch > 100 { 31 } else { 501 }, || {
            [
                seconds(|| _ = journal.append_all(&events).unwrap()),
                seconds(|| append_raw(&raw, &mut next, &events, size)),
                seconds(|| {
                    events.iter_mut().for_each(|event| drop(bus.fire(event)));
                    recorder.flush().unwrap();
                }),
            ]
            .map(rate)
        });
        let verdict: String = at_least(appended / raw, 0.7);
        println!(
            "| {batch} | {appended:.0} | {raw:.0} | {verdict} | {recorded:.0} | {} |",
            at_least(recorded / raw, 0.7)
        );
    }
    for count in [100_000, 1_000_000] {
        let (path, events) = (folder.path().join(format!("{count}.journal")), moves(10_000));
        let journal = Journal::open(&path).unwrap();
        (0..count / 10_000).for_each(|_| _ = journal.append_all(&events).unwrap());
        drop(journal);
        assert!(std::process::Command::new(std::env::current_exe().unwrap()).arg(&path).status().unwrap().success());
    }
}
