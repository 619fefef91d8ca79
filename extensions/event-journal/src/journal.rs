//! Opening a journal, and writing to it.

use std::fmt;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;
use std::thread::JoinHandle;

use event_envelope::{Envelope, check_name};
use event_registry::NamedEvent;
use serde::Serialize;

use crate::batch::Batch;
use crate::file::Store;
use crate::writer::Writer;
use crate::{JournalError, file};

/// A journal's settings. Start from `Options::default()` and change the fields.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// The origin in the envelopes that the journal makes: `local`.
    pub origin: String,
    /// How much may wait to be written, besides as much again that is being written: 16 MiB. No event may be larger.
    pub buffer_bytes: usize,
    /// Whether other processes may [read](Journal::open_read_only) it meanwhile: no. Each commit then takes two `fsync`s.
    pub shared: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { origin: "local".into(), buffer_bytes: 16 << 20, shared: false }
    }
}

struct Open {
    writer: Arc<Writer>,
    thread: Option<JoinHandle<()>>,
    origin: String,
}

impl Drop for Open {
    fn drop(&mut self) {
        self.writer.close();
        // The last handle may be one that an error handler lets go of on the writer's own thread.
        if let Some(thread) = self.thread.take().filter(|thread| thread.thread().id() != std::thread::current().id()) {
            let _ = thread.join();
        }
    }
}

/// A file of events, numbered from 1 without gaps. A clone is another handle; dropping the last writes what waits and
/// closes the file.
///
/// An event is durable when the [`append`](Self::append) that wrote it, or a [`flush`](Self::flush) that began after
/// it was taken in, has returned `Ok`: it has then been through `fsync`. Reads see durable events only.
#[derive(Clone)]
pub struct Journal(Arc<Open>);

impl Journal {
    /// Opens a journal, or creates it with its folders. It checks every checksum, which reads the whole file.
    ///
    /// # Errors
    ///
    /// If the file is in use, is damaged, is no journal or has a newer format. It is then left as it is.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, JournalError> {
        Self::open_with(path, Options::default())
    }

    /// [`open`](Self::open), with other settings.
    pub fn open_with(path: impl AsRef<Path>, options: Options) -> Result<Self, JournalError> {
        check_name(&options.origin)?;
        Self::start(file::open(path.as_ref(), options.shared)?, options)
    }

    /// Opens a journal that is closed, or that another process has open as [`shared`](Options::shared), and follows
    /// that one's commits. Every call that would write fails, and so does a replay that resumes a cursor.
    ///
    /// # Errors
    ///
    /// As for [`open`](Self::open), and if there is no such file.
    pub fn open_read_only(path: impl AsRef<Path>) -> Result<Self, JournalError> {
        Self::start(file::open_read_only(path.as_ref())?, Options::default())
    }

    fn start(store: Store, options: Options) -> Result<Self, JournalError> {
        let last: u64 = store.last_sequence()?;
        let writer = Arc::new(Writer::new(store, last, options.buffer_bytes));
        let background = Arc::clone(&writer);
        let thread = std::thread::Builder::new().name("journal".into()).spawn(move || background.run())?;
        Ok(Self(Arc::new(Open { writer, thread: Some(thread), origin: options.origin })))
    }

    pub(crate) fn writer(&self) -> &Writer {
        &self.0.writer
    }

    pub(crate) fn origin(&self) -> &str {
        &self.0.origin
    }

    /// Writes an event, and returns its sequence number once it is durable. Threads that append at once share a commit.
    ///
    /// # Errors
    ///
    /// If it cannot be packed, is too large, or cannot be written.
    pub fn append<E: NamedEvent + Serialize>(&self, event: &E) -> Result<u64, JournalError> {
        self.append_all([event]).map(|sequences| *sequences.end())
    }

    /// Like [`append`](Self::append), for several events in one commit: all of them, or none. They share one time.
    pub fn append_all<'a, E: NamedEvent + Serialize + 'a>(
        &self,
        events: impl IntoIterator<Item = &'a E>,
    ) -> Result<RangeInclusive<u64>, JournalError> {
        let events: Batch = Batch::of_events(self.origin(), events, self.writer().capacity)?;
        let count: u64 = events.count();
        self.writer().append(events).map(|last| last + 1 - count..=last)
    }

    /// Takes an envelope in without waiting for the disk, and returns its sequence number. A thread starts to write
    /// it a millisecond after the commit before has ended.
    ///
    /// # Errors
    ///
    /// If its id, origin or name is empty or over 1,000 bytes, the buffer has no room for it, or an earlier write has
    /// failed.
    pub fn push(&self, envelope: &Envelope) -> Result<u64, JournalError> {
        self.push_written(envelope, envelope.to_json().as_bytes())
    }

    /// The same, given with its JSON.
    #[doc(hidden)]
    pub fn push_written(&self, envelope: &Envelope, json: &[u8]) -> Result<u64, JournalError> {
        self.writer().push_envelope(envelope, json)
    }

    /// Waits until all that was taken in is durable, and returns the last sequence number.
    ///
    /// # Errors
    ///
    /// If a write has failed; or, once all else is durable, if events were left out since the last flush on any
    /// handle.
    pub fn flush(&self) -> Result<u64, JournalError> {
        self.writer().flush()
    }

    /// The sequence number of the last event that was taken in, durable or not; 0 before the first.
    pub fn last_sequence(&self) -> u64 {
        self.writer().last()
    }
}

impl fmt::Debug for Journal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Journal").field("last_sequence", &self.last_sequence()).finish_non_exhaustive()
    }
}
