//! Copying a journal that is in use.

use std::io::ErrorKind;
use std::ops::Bound;
use std::path::Path;

use redb::{ReadTransaction, ReadableTable, WriteTransaction};

use crate::error::Stored;
use crate::file::{self, CURSORS, RECORDS, last_sequence};
use crate::{Journal, JournalError};

fn copy(from: &ReadTransaction, to: &WriteTransaction) -> Result<(), JournalError> {
    let (mut records, mut cursors) = (to.open_table(RECORDS).stored()?, to.open_table(CURSORS).stored()?);
    for row in from.open_table(CURSORS).stored()?.iter().stored()? {
        let (name, sequence) = row.stored()?;
        cursors.insert(name.value(), sequence.value()).stored()?;
    }
    let mut end = records.upper_bound_mut(Bound::<u64>::Unbounded).stored()?;
    for row in from.open_table(RECORDS).stored()?.iter().stored()? {
        let (sequence, record) = row.stored()?;
        end.insert_before(sequence.value(), record.value()).stored()?;
    }
    end.close().stored()
}

impl Journal {
    /// Writes a new journal with the durable records and the cursors of one moment, and returns its last sequence
    /// number. Writing goes on meanwhile. The copy appears whole or not at all.
    ///
    /// # Errors
    ///
    /// If `path` exists, or reading or writing fails.
    pub fn backup(&self, path: impl AsRef<Path>) -> Result<u64, JournalError> {
        if path.as_ref().try_exists()? {
            return Err(JournalError::Io(
                ErrorKind::AlreadyExists,
                format!("{} exists already", path.as_ref().display()),
            ));
        }
        let moment: ReadTransaction = self.writer().store.begin_read()?;
        let last: u64 = last_sequence(&moment)?;
        file::create(path.as_ref(), |new| copy(&moment, new).map(|()| last)).map(|()| last)
    }
}
