//! Format 2 of a plugin's storage: a redb database. It is open only for one read or write, so that a tool can read it
//! while the host runs.

use std::fs::{File, Permissions};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::Duration;

use redb::{Builder, Database, DatabaseError, ReadTransaction, ReadableDatabase, ReadableTable, TableDefinition};

use super::{Changes, Entries};
use crate::base::shield::guarded;

const VERSION: u64 = 2;
/// It holds [`FORMAT`].
const META: TableDefinition<&str, u64> = TableDefinition::new("meta");
const FORMAT: &str = "event-plugin storage format";
const ENTRIES: TableDefinition<&str, &[u8]> = TableDefinition::new("entries");
/// All entries are in memory already.
const CACHE_BYTES: usize = 4 << 20;
/// How often to try, and how long to wait in between, while the file is open elsewhere.
const TRIES: u32 = 500;
const PAUSE: Duration = Duration::from_millis(10);

/// The database of the plugin with this data folder. It lies beside that, where the plugin cannot reach it.
pub(super) fn path_beside(data_folder: &Path) -> PathBuf {
    data_folder.with_added_extension("storage.redb")
}

fn open<T>(open: impl Fn(&mut Builder) -> Result<T, DatabaseError>) -> Result<T, DatabaseError> {
    let attempt = || open(Database::builder().set_cache_size(CACHE_BYTES));
    for _ in 1..TRIES {
        match attempt() {
            Err(DatabaseError::DatabaseAlreadyOpen) => std::thread::sleep(PAUSE),
            opened => return opened,
        }
    }
    attempt()
}

/// redb panics at some kinds of damage.
fn explained<T>(work: impl FnOnce() -> Result<T, redb::Error>) -> Result<T, String> {
    let damaged = |why: String| format!("this is no storage file, or it is damaged; restore or remove it ({why})");
    guarded(work).map_err(damaged)?.map_err(|error| match error {
        redb::Error::DatabaseAlreadyOpen => "another program has the file open".to_owned(),
        redb::Error::Io(error) if !matches!(error.kind(), ErrorKind::InvalidData | ErrorKind::UnexpectedEof) => {
            error.to_string()
        }
        error @ (redb::Error::PreviousIo | redb::Error::Backend(_)) => error.to_string(),
        error => damaged(error.to_string()),
    })
}

/// The entries, or the file's version if that is another.
fn entries_of(transaction: &ReadTransaction) -> Result<Result<Entries, u64>, redb::Error> {
    let version: u64 = transaction.open_table(META)?.get(FORMAT)?.map_or(0, |version| version.value());
    if version != VERSION {
        return Ok(Err(version));
    }
    let mut entries: Entries = Entries::new();
    for entry in transaction.open_table(ENTRIES)?.iter()? {
        let (key, value) = entry?;
        entries.insert(key.value().into(), value.value().into());
    }
    Ok(Ok(entries))
}

/// Checks the file's sums too. Only one whose writer was cut off is changed, to take back the write that it began.
pub(super) fn read(path: &Path) -> Result<Entries, String> {
    let read = explained(|| match open(|builder| builder.open_read_only(path)) {
        Err(DatabaseError::RepairAborted) => {
            entries_of(&open(|builder| builder.set_check_integrity_on_open(true).open(path))?.begin_read()?)
        }
        opened => {
            drop(opened?);
            entries_of(&open(|builder| builder.set_check_integrity_on_open(true).open_read_only(path))?.begin_read()?)
        }
    })?;
    read.map_err(|version| format!("it has format version {version}, and this host reads {VERSION}; update the host"))
}

fn commit<'a>(
    database: Database,
    changes: impl Iterator<Item = (&'a str, Option<&'a [u8]>)>,
) -> Result<(), redb::Error> {
    let transaction = database.begin_write()?;
    transaction.open_table(META)?.insert(FORMAT, VERSION)?;
    let mut table = transaction.open_table(ENTRIES)?;
    for (key, value) in changes {
        match value {
            Some(value) => table.insert(key, value)?,
            None => table.remove(key)?,
        };
    }
    drop(table);
    transaction.commit()?;
    Ok(database.close()?)
}

/// Makes all of the changes or none, and returns once the disk has them.
pub(super) fn write(path: &Path, changes: &Changes) -> Result<(), String> {
    let changes = changes.iter().map(|(key, value)| (&**key, value.as_deref()));
    explained(|| commit(open(|builder| builder.open(path))?, changes))
}

/// Makes the file under another name first, so that there is either a whole one or none.
pub(super) fn create(path: &Path, entries: &Entries, permissions: Option<Permissions>) -> Result<(), String> {
    let (folder, draft): (&Path, PathBuf) = (path.parent().unwrap_or(path), path.with_added_extension("new"));
    let created = explained(|| {
        std::fs::create_dir_all(folder)?;
        let file: File = File::create(&draft)?;
        permissions.map_or(Ok(()), |permissions| file.set_permissions(permissions))?;
        drop(file);
        commit(open(|builder| builder.create(&draft))?, entries.iter().map(|(key, value)| (&**key, Some(&**value))))?;
        std::fs::rename(&draft, path)?;
        // The new name is durable only once its folder is.
        if cfg!(unix) { Ok(File::open(folder)?.sync_all()?) } else { Ok(()) }
    });
    if created.is_err() {
        // Half of a file would keep a full disk full.
        let _ = std::fs::remove_file(&draft);
    }
    created
}
