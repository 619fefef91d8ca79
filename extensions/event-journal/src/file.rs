//! The file's format, and opening it without ever harming it.

use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

use event_registry::catch;
use redb::{Database, DatabaseError, ReadableDatabase, ReadableTable, TableDefinition};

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

/// Nanoseconds since 1970, saturating in 1678 and 2262.
pub(crate) fn nanos(time: SystemTime) -> i64 {
    match time.duration_since(UNIX_EPOCH) {
        Ok(after) => i64::try_from(after.as_nanos()).unwrap_or(i64::MAX),
        Err(before) => i64::try_from(before.duration().as_nanos()).map_or(i64::MIN, |nanos| -nanos),
    }
}

/// Opens or creates the file, and returns it with its last sequence number.
pub(crate) fn open(path: &Path) -> Result<(Database, u64), JournalError> {
    if !path.try_exists()? {
        create(path)?;
    }
    let mut builder = Database::builder();
    builder.set_cache_size(CACHE_BYTES);
    let open = || {
        // A read-only look comes first, so that a file that is refused keeps every byte. It is not possible after a
        // crash, and then the store's recovery checks the same sums.
        match builder.set_check_integrity_on_open(true).open_read_only(path) {
            Err(DatabaseError::RepairAborted) => {}
            looked => _ = last_sequence(&looked.stored()?)?,
        }
        let database = builder.set_check_integrity_on_open(false).open(path).stored()?;
        last_sequence(&database).map(|last| (database, last))
    };
    catch(open).map_err(JournalError::Damaged)?
}

fn last_sequence(database: &impl ReadableDatabase) -> Result<u64, JournalError> {
    let meta = database.begin_read().stored()?.open_table(META).stored()?;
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

/// Makes the file under another name first, so that a crash leaves either a whole journal or none.
fn create(path: &Path) -> Result<(), JournalError> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    std::fs::create_dir_all(folder)?;
    let draft = tempfile::NamedTempFile::new_in(folder)?.into_temp_path();
    let database = Database::create(&draft).stored()?;
    let transaction = database.begin_write().stored()?;
    for (key, value) in [(FORMAT, FORMAT_VERSION), (LAST, 0)] {
        transaction.open_table(META).stored()?.insert(key, value).stored()?;
    }
    transaction.open_table(RECORDS).stored()?;
    transaction.open_table(CURSORS).stored()?;
    transaction.commit().stored()?;
    database.close().stored()?;
    match draft.persist_noclobber(path) {
        Err(lost) if lost.error.kind() != std::io::ErrorKind::AlreadyExists => Err(lost.error.into()),
        // The new name is durable only once its folder is.
        _ if cfg!(unix) => Ok(std::fs::File::open(folder)?.sync_all()?),
        _ => Ok(()),
    }
}
