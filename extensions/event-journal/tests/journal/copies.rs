//! Backups, a second process, and the file as a file.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use event_journal::{Journal, JournalError, Options, Query, Retention};

use crate::{fill, fresh, listening, number, sequences, types};

#[test]
fn a_backup_of_a_busy_journal_is_whole() {
    let ((journal, folder), done) = (fresh(), AtomicBool::new(false));
    fill(&journal, 1..=3_000);
    journal.set_cursor("stats", 20).and_then(|()| journal.prune(Retention::Last(2_990))).unwrap();
    let lasts = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Relaxed) {
                journal.append(&number(0)).unwrap();
            }
        });
        let lasts = [0, 1, 2].map(|n| journal.backup(folder.path().join(format!("backups/{n}"))));
        done.store(true, Relaxed);
        lasts.map(Result::unwrap)
    });
    for (n, last) in lasts.into_iter().enumerate() {
        let copy = Journal::open(folder.path().join(format!("backups/{n}"))).unwrap();
        assert!(last >= 3_000 && sequences(&copy, Query::all()).into_iter().eq(11..=last));
        assert_eq!((copy.cursors().unwrap()["stats"], copy.append(&number(0))), (20, Ok(last + 1)));
    }
    assert!(journal.backup(folder.path().join("journal")).unwrap_err().to_string().contains("exists already"));
}

#[test]
fn a_second_process_reads_a_shared_journal_and_cannot_write() {
    if let Some(path) = event_tests::child_argument() {
        return println!("{:?}", sequences(&Journal::open_read_only(path).unwrap(), Query::all()));
    }
    let (journal, folder) = fresh();
    let (path, mut shared) = (folder.path().join("journal"), Options::default());
    assert_eq!(Journal::open_read_only(&path).unwrap_err(), JournalError::InUse);
    drop(journal);
    shared.shared = true;
    let reader = Journal::open_read_only(&path).unwrap();
    let journal = Journal::open_with(&path, shared.clone()).unwrap();
    assert_eq!(Journal::open_with(&path, shared).unwrap_err(), JournalError::InUse);
    fill(&journal, 1..=3);
    let output = event_tests::child_command(path.to_str().unwrap()).output().unwrap();
    assert!(String::from_utf8(output.stdout).unwrap().contains("[1, 2, 3]"));

    let (bus, log) = listening();
    assert_eq!(reader.replay(Query::all().resuming("a"), &bus, &types()), Err(JournalError::ReadOnly));
    reader.replay(Query::all(), &bus, &types()).unwrap();
    assert_eq!((log.take(), reader.backup(folder.path().join("copy"))), (vec![1, 2, 3], Ok(3)));
    assert_eq!(
        [reader.append(&number(0)), reader.prune(Retention::Last(0))],
        [const { Err(JournalError::ReadOnly) }; 2]
    );
    assert!(Journal::open_read_only(folder.path().join("none")).is_err() && !folder.path().join("none").exists());
}

#[cfg(unix)]
#[test]
fn the_file_has_ordinary_permissions_and_is_made_where_a_link_points() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    std::os::unix::fs::symlink("disk/journal", path("link"))
        .and_then(|()| std::fs::write(path("ordinary"), ""))
        .unwrap();
    Journal::open(path("link")).unwrap();
    assert!(path("link").is_symlink());
    assert_eq!(
        path("disk/journal").metadata().unwrap().permissions(),
        path("ordinary").metadata().unwrap().permissions()
    );
}
