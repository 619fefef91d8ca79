//! The file's format, and opening it without ever harming it.

use std::fs::File;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use event_registry::catch;
use redb::{
    Builder, ConcurrencyMode, Database, DatabaseError, ReadOnlyDatabase, ReadTransaction, ReadableDatabase,
    ReadableTable, StorageError, TableDefinition, WriteTransaction,
};

use crate::JournalError;
use crate::error::Stored;

pub(crate) const FORMAT_VERSION: u64 = 1;

/// [`FORMAT`] and [`LAST`].
pub(crate) const META: TableDefinition<&str, u64> = TableDefinition::new("meta");
const FORMAT: &str = "event-journal format";
/// The last sequence number that was given out, which outlives its record.
pub(crate) const LAST: &str = "last sequence";
/// By sequence number: the time in [`nanos`], the stable name, and the envelope as JSON.
pub(crate) const RECORDS: TableDefinition<u64, (i64, &str, &[u8])> = TableDefinition::new("records");
/// By name: the sequence number of the last record that was dealt with.
pub(crate) const CURSORS: TableDefinition<&str, u64> = TableDefinition::new("cursors");

/// The store's default of 1 GiB would make a long replay look like a leak.
const CACHE_BYTES: usize = 8 << 20;
const MAX_LINKS: usize = 40;

/// Nanoseconds since 1970, saturating in 1678 and 2262.
pub(crate) fn nanos(time: SystemTime) -> i64 {
    match time.duration_since(UNIX_EPOCH) {
        Ok(after) => i64::try_from(after.as_nanos()).unwrap_or(i64::MAX),
        Err(before) => i64::try_from(before.duration().as_nanos()).map_or(i64::MIN, |nanos| -nanos),
    }
}

/// An open file.
pub(crate) enum Store {
    Writable(Database),
    ReadOnly(ReadOnlyDatabase),
}

impl Store {
    pub fn begin_read(&self) -> Result<ReadTransaction, JournalError> {
        match self {
            Self::Writable(database) => database.begin_read().stored(),
            Self::ReadOnly(database) => database.begin_read().stored(),
        }
    }

    pub fn begin_write(&self) -> Result<WriteTransaction, JournalError> {
        let Self::Writable(database) = self else { return Err(JournalError::ReadOnly) };
        database.begin_write().stored()
    }

    /// It also checks the format.
    pub fn last_sequence(&self) -> Result<u64, JournalError> {
        last_sequence(&self.begin_read()?)
    }
}

fn builder(is_shared: bool) -> Builder {
    let mut builder: Builder = Database::builder();
    let mode: ConcurrencyMode =
        if is_shared { ConcurrencyMode::SingleWriter } else { ConcurrencyMode::ExclusiveWriter };
    builder.set_cache_size(CACHE_BYTES).set_concurrency_mode(mode).set_check_integrity_on_open(true);
    builder
}

/// Whether the file was left by a crash. Its last commit may then be half written, which a check takes for damage.
fn needs_recovery(path: &Path) -> bool {
    catch(|| {
        matches!(
            builder(false).set_check_integrity_on_open(false).open_read_only(path),
            Err(DatabaseError::RepairAborted)
        )
    }) == Ok(true)
}

pub(crate) fn open_read_only(path: &Path) -> Result<Store, JournalError> {
    match catch(|| builder(true).open_read_only(path).stored()).map_err(JournalError::Damaged)? {
        Err(JournalError::Damaged(_)) if needs_recovery(path) => Err(JournalError::Io(
            ErrorKind::Other,
            "its writer crashed; open it for writing once, which recovers it".into(),
        )),
        opened => opened.map(Store::ReadOnly),
    }
}

/// Opens or creates the file.
pub(crate) fn open(path: &Path, is_shared: bool) -> Result<Store, JournalError> {
    if !path.try_exists()? {
        match create(path, |_| Ok(0)) {
            Err(JournalError::Io(ErrorKind::AlreadyExists, _)) if path.exists() => {}
            created => created?,
        }
    }
    let open = || {
        // A read-only look comes first, so that a file that is refused keeps every byte. It is not possible after a
        // crash, nor while the readers of a shared file have it. Recovery alone would trust a file that was only opened.
        let is_checked: bool = match builder(false).open_read_only(path) {
            Err(DatabaseError::RepairAborted) => false,
            Err(DatabaseError::DatabaseAlreadyOpen) if is_shared => false,
            Err(DatabaseError::Storage(StorageError::Corrupted(_))) if needs_recovery(path) => false,
            looked => Store::ReadOnly(looked.stored()?).last_sequence().map(|_| true)?,
        };
        builder(is_shared).set_check_integrity_on_open(!is_checked).open(path).stored().map(Store::Writable)
    };
    catch(open).map_err(JournalError::Damaged)?
}

pub(crate) fn last_sequence(transaction: &ReadTransaction) -> Result<u64, JournalError> {
    let meta = transaction.open_table(META).stored()?;
    let value = |key: &str| {
        meta.get(key)
            .stored()?
            .map(|value| value.value())
            .ok_or_else(|| JournalError::Damaged(format!("`{key}` is missing")))
    };
    match value(FORMAT)? {
        FORMAT_VERSION => value(LAST),
        other => Err(JournalError::NewerFormat(other)),
    }
}

/// Makes the file under another name first, so that a crash leaves either a whole journal or none. `fill` gives its last
/// sequence number.
pub(crate) fn create(
    path: &Path,
    fill: impl FnOnce(&WriteTransaction) -> Result<u64, JournalError>,
) -> Result<(), JournalError> {
    // A link that leads nowhere yet says where the file is to be.
    let links = std::iter::successors(Some(path.to_owned()), |path| Some(path.parent()?.join(path.read_link().ok()?)));
    let path: PathBuf = links.take(MAX_LINKS).last().unwrap_or_default();
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    std::fs::create_dir_all(folder)?;
    // Unlike a temporary file, it gets the permissions that the user's files get.
    let draft = tempfile::Builder::new().make_in(folder, |path| File::create_new(path))?.into_temp_path();
    let database: Database = Database::builder().set_cache_size(CACHE_BYTES).create(&draft).stored()?;
    let transaction: WriteTransaction = database.begin_write().stored()?;
    for (key, value) in [(FORMAT, FORMAT_VERSION), (LAST, fill(&transaction)?)] {
        transaction.open_table(META).stored()?.insert(key, value).stored()?;
    }
    transaction.open_table(RECORDS).stored()?;
    transaction.open_table(CURSORS).stored()?;
    transaction.commit().stored()?;
    database.close().stored()?;
    draft.persist_noclobber(&path).map_err(|lost| lost.error)?;
    // The new name is durable only once its folder is.
    if cfg!(unix) { Ok(File::open(folder)?.sync_all()?) } else { Ok(()) }
}
