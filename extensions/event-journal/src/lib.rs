//! A durable journal of events, in one redb file.
//!
//! ```
//! use event_journal::{EventTypes, Journal, Query};
//! use event_registry::prelude::*;
//! use serde::{Deserialize, Serialize};
//!
//! #[derive(Event, Serialize, Deserialize)]
//! #[event(name = "game:score")]
//! struct Score(u32);
//!
//! # let folder = tempfile::tempdir()?;
//! let (bus, journal) = (EventBus::new(), Journal::open(folder.path().join("game.journal"))?);
//! let recording = journal.recording(&bus).with::<Score>()?;
//! bus.fire(&mut Score(3));
//! journal.flush()?; // now it is on the disk
//!
//! let replayed = journal.replay(Query::all(), &EventBus::new(), &EventTypes::new().with::<Score>())?;
//! assert_eq!(replayed.fired, 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![forbid(unsafe_code)]

mod backup;
mod batch;
mod cursor;
mod error;
mod file;
mod journal;
mod read;
mod recording;
mod replay;
mod retention;
mod writer;

pub use error::JournalError;
pub use event_envelope::{Delivery, Envelope, EnvelopeError, EventTypes, Verdict};
pub use journal::{Journal, Options};
pub use read::{Query, Record, Records};
pub use recording::Recording;
pub use replay::Replayed;
pub use retention::Retention;

fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
