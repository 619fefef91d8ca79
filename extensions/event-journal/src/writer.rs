//! The buffer, and the commits that empty it. Whoever commits takes along all that waits.

use std::borrow::Cow;
use std::ops::Bound;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use event_envelope::{Envelope, EnvelopeError, check_attributes};
use event_registry::{Escaped, WeakBus};
use redb::{CursorMut, WriteTransaction};

use crate::batch::Batch;
use crate::error::Stored;
use crate::file::{LAST, META, RECORDS, Store};
use crate::{JournalError, lock};

/// How long the background thread lets events gather, so that a burst takes one commit and not two. A flush does not
/// wait for it.
const GATHER: Duration = Duration::from_millis(1);
/// After a crash, the store takes damage to its last commit for an unfinished write, and drops that commit. So a commit that
/// has been the last for this long is followed by an empty one.
const SEAL_AFTER: Duration = Duration::from_millis(500);

#[derive(Default)]
struct Buffer {
    waiting: Batch,
    /// How much of it was pushed. What is appended has a caller waiting for it, and does not count.
    bytes: usize,
    /// The sequence number of the last event that was taken in.
    last: u64,
    /// How many events were refused since the last flush.
    left_out: u64,
    /// Set for good by a failed write.
    failure: Option<JournalError>,
    closing: bool,
    /// When the last commit ended, until an empty one has followed it.
    unsealed_since: Option<Instant>,
}

pub(crate) struct Writer {
    pub store: Store,
    /// Where a failure goes that no caller is waiting for.
    pub witness: Mutex<Option<WeakBus>>,
    pub capacity: usize,
    buffer: Mutex<Buffer>,
    has_work: Condvar,
    /// The last sequence number that is on the disk. Its lock is held for the length of a commit.
    durable: Mutex<u64>,
}

impl Writer {
    pub fn new(store: Store, last: u64, capacity: usize) -> Self {
        let failure: Option<JournalError> = matches!(store, Store::ReadOnly(_)).then_some(JournalError::ReadOnly);
        let buffer = Mutex::new(Buffer { last, failure, ..Buffer::default() });
        Self { store, witness: Mutex::default(), capacity, buffer, has_work: Condvar::new(), durable: Mutex::new(last) }
    }

    pub fn last(&self) -> u64 {
        // Another process may be writing. If the file cannot be read, the next read says so.
        let live: Option<u64> =
            matches!(self.store, Store::ReadOnly(_)).then(|| self.store.last_sequence().ok()).flatten();
        live.unwrap_or_else(|| lock(&self.buffer).last)
    }

    /// Notes an event that could not be packed, for the next flush.
    pub fn leave_out(&self, error: EnvelopeError) -> JournalError {
        lock(&self.buffer).left_out += 1;
        error.into()
    }

    /// Takes an envelope in, given with its JSON.
    pub fn push_envelope(&self, envelope: &Envelope, json: &[u8]) -> Result<u64, JournalError> {
        check_attributes(envelope).map_err(|error| self.leave_out(error))?;
        self.push(envelope.time, envelope.name.clone().into(), json)
    }

    /// Takes an event in for the background thread, if there is room.
    pub fn push(&self, time: SystemTime, name: Cow<'static, str>, json: &[u8]) -> Result<u64, JournalError> {
        let (mut buffer, size) = (lock(&self.buffer), json.len());
        buffer.failure.clone().map_or(Ok(()), Err)?;
        if buffer.bytes + size > self.capacity {
            buffer.left_out += 1;
            return Err(if size > self.capacity { JournalError::TooLarge(size) } else { JournalError::BufferFull });
        }
        if buffer.bytes == 0 {
            self.has_work.notify_one();
        }
        buffer.waiting.push(time, name, json);
        buffer.bytes += size;
        buffer.last += 1;
        Ok(buffer.last)
    }

    /// Writes these events, behind all that wait, and returns the last sequence number once they are on the disk.
    pub fn append(&self, events: Batch) -> Result<u64, JournalError> {
        let mut buffer = lock(&self.buffer);
        buffer.failure.clone().map_or(Ok(()), Err)?;
        buffer.last += events.count();
        buffer.waiting.append(events);
        let last = buffer.last;
        drop(buffer);
        self.commit(last).map(|()| last)
    }

    pub fn flush(&self) -> Result<u64, JournalError> {
        let last = self.append(Batch::default())?;
        match std::mem::take(&mut lock(&self.buffer).left_out) {
            0 => Ok(last),
            count => Err(JournalError::LeftOut(count)),
        }
    }

    /// Returns once the events up to `wanted` are on the disk.
    pub fn commit(&self, wanted: u64) -> Result<(), JournalError> {
        let mut durable = lock(&self.durable);
        if *durable >= wanted {
            return Ok(());
        }
        let mut buffer = lock(&self.buffer);
        buffer.failure.clone().map_or(Ok(()), Err)?;
        let events = std::mem::take(&mut buffer.waiting);
        buffer.bytes = 0;
        drop(buffer);
        let Err(failure) = self.write(*durable + 1, &events) else {
            *durable += events.count();
            return Ok(());
        };
        let mut buffer = lock(&self.buffer);
        buffer.failure = Some(failure.clone());
        let lost = events.count() + std::mem::take(&mut buffer.waiting).count();
        drop((buffer, durable));
        let problem = format!("{failure}; events not written: {lost}");
        let witness = lock(&self.witness).as_ref().and_then(WeakBus::upgrade);
        match witness {
            Some(bus) => bus.report(None, problem),
            None => eprintln!("event-journal: {}", Escaped(problem)),
        }
        Err(failure)
    }

    fn write(&self, first: u64, events: &Batch) -> Result<(), JournalError> {
        let transaction = self.store.begin_write()?;
        let mut records = transaction.open_table(RECORDS).stored()?;
        let mut end: CursorMut<'_, _, _> = records.upper_bound_mut(Bound::<u64>::Unbounded).stored()?;
        for (sequence, record) in (first..).zip(events.records()) {
            end.insert_before(sequence, record).stored()?;
        }
        // Only this reports a failure of the last inserts.
        end.close().stored()?;
        drop(records);
        transaction.open_table(META).stored()?.insert(LAST, first + events.count() - 1).stored()?;
        self.finish(transaction)
    }

    /// Commits a change to the file.
    pub fn finish(&self, transaction: WriteTransaction) -> Result<(), JournalError> {
        transaction.commit().stored()?;
        if lock(&self.buffer).unsealed_since.replace(Instant::now()).is_none() {
            self.has_work.notify_one();
        }
        Ok(())
    }

    /// Seals the last commit when that is due, until events wait or the journal closes.
    fn idle(&self) {
        let mut buffer: MutexGuard<'_, Buffer> = lock(&self.buffer);
        while buffer.bytes == 0 && !buffer.closing {
            buffer = match buffer.unsealed_since.map(|since| SEAL_AFTER.saturating_sub(since.elapsed())) {
                None => self.has_work.wait(buffer).unwrap_or_else(PoisonError::into_inner),
                Some(Duration::ZERO) => {
                    buffer.unsealed_since = None;
                    drop(buffer);
                    // Nothing is lost if this fails, and the store then fails the next write too.
                    let _ = self.store.begin_write().and_then(|empty| empty.commit().stored());
                    lock(&self.buffer)
                }
                Some(left) => self.has_work.wait_timeout(buffer, left).unwrap_or_else(PoisonError::into_inner).0,
            };
        }
    }

    /// The background thread: commits whatever waits, until the journal is closed or has failed.
    pub fn run(&self) {
        loop {
            self.idle();
            std::thread::sleep(GATHER);
            let Buffer { last, closing, .. } = *lock(&self.buffer);
            if self.commit(last).is_err() || closing {
                return;
            }
        }
    }

    pub fn close(&self) {
        lock(&self.buffer).closing = true;
        self.has_work.notify_one();
    }
}
