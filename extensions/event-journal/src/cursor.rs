//! Named positions, which are stored in the file.

use std::collections::BTreeMap;

use event_envelope::check_name;
use redb::ReadableTable;

use crate::error::Stored;
use crate::file::CURSORS;
use crate::{Journal, JournalError};

impl Journal {
    /// Every cursor, with the sequence number of the last record that it has dealt with.
    ///
    /// # Errors
    ///
    /// If the file cannot be read.
    pub fn cursors(&self) -> Result<BTreeMap<String, u64>, JournalError> {
        let table = self.writer().store.begin_read()?.open_table(CURSORS).stored()?;
        table
            .iter()
            .stored()?
            .map(|row| row.stored().map(|(name, sequence)| (name.value().to_owned(), sequence.value())))
            .collect()
    }

    /// Creates or moves a cursor, durably. [Pruning](Self::prune) keeps every record after it.
    ///
    /// # Errors
    ///
    /// If the name is not up to 64 letters, digits, `_` and `-`, the journal has not come that far, or writing fails.
    pub fn set_cursor(&self, name: &str, sequence: u64) -> Result<(), JournalError> {
        check_name(name)?;
        if sequence > self.last_sequence() {
            return Err(JournalError::PastTheEnd(sequence));
        }
        // After a crash, the numbers of events that were not yet durable are given out again.
        self.writer().commit(sequence)?;
        let transaction = self.writer().store.begin_write()?;
        transaction.open_table(CURSORS).stored()?.insert(name, sequence).stored()?;
        self.writer().finish(transaction)
    }

    /// Removes a cursor, and says whether it was there.
    ///
    /// # Errors
    ///
    /// If writing fails.
    pub fn remove_cursor(&self, name: &str) -> Result<bool, JournalError> {
        let transaction = self.writer().store.begin_write()?;
        let found = transaction.open_table(CURSORS).stored()?.remove(name).stored()?.is_some();
        self.writer().finish(transaction).map(|()| found)
    }
}
