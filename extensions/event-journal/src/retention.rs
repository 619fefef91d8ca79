//! Removing old records.

use std::time::{Duration, SystemTime};

use redb::ReadableTable;

use crate::error::Stored;
use crate::file::{CURSORS, RECORDS, nanos};
use crate::{Journal, JournalError};

/// So many go in one transaction, so that appends get their turn.
const BATCH: u64 = 10_000;

/// Which records [`Journal::prune`] keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Retention {
    /// This many of the newest.
    Last(u64),
    /// All from the first that is at most this old.
    Age(Duration),
}

impl Journal {
    /// Removes the oldest records, down to what `keep` and every cursor still need, and says how many. Their space is
    /// used again, but the file does not shrink.
    ///
    /// # Errors
    ///
    /// If writing fails.
    pub fn prune(&self, keep: Retention) -> Result<u64, JournalError> {
        let (last, before) = match keep {
            Retention::Last(count) => (self.last_sequence().saturating_sub(count), None),
            Retention::Age(age) => {
                (self.last_sequence(), Some(SystemTime::now().checked_sub(age).map_or(i64::MIN, nanos)))
            }
        };
        let mut removed = 0;
        loop {
            let transaction = self.writer().store.begin_write()?;
            let cursors = transaction.open_table(CURSORS).stored()?;
            let last = cursors
                .iter()
                .stored()?
                .try_fold(last, |last, row| row.map(|(_, cursor)| last.min(cursor.value())))
                .stored()?;
            let (mut records, mut end, mut count) = (transaction.open_table(RECORDS).stored()?, 0, 0);
            for row in records.range(..=last).stored()?.take(BATCH as usize) {
                let (sequence, row) = row.stored()?;
                if before.is_some_and(|before| row.value().0 >= before) {
                    break;
                }
                (end, count) = (sequence.value(), count + 1);
            }
            records.retain_in(..=end, |_, _| false).stored()?;
            drop((cursors, records));
            self.writer().finish(transaction)?;
            removed += count;
            if count < BATCH {
                return Ok(removed);
            }
        }
    }
}
