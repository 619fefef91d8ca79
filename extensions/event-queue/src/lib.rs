//! Post events now and fire them later: from the host's tick, or on tokio workers.
//!
//! ```
//! use event_queue::{Budget, EventQueue, Tracked};
//! use event_registry::prelude::*;
//!
//! #[derive(Event)]
//! struct Damage(u32);
//!
//! let bus = EventBus::new();
//! bus.on::<Damage>().handle(|damage| damage.0 /= 2)?;
//! let queue = EventQueue::new(&bus, 1024);
//!
//! let receipt = queue.try_post(Tracked(Damage(10)))?; // on any thread
//! queue.drain(Budget::all()); // in the game's tick
//! let (damage, outcome) = receipt.wait()?;
//! assert_eq!((damage.0, outcome.is_cancelled()), (5, false));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The `tokio` feature adds `EventQueue::spawn_workers`, and the `cron` feature adds `Cron`.

#![forbid(unsafe_code)]
#![cfg_attr(docsrs, feature(doc_cfg))]

mod clock;
#[cfg(feature = "cron")]
mod cron;
mod drain;
mod job;
mod lines;
mod post;
mod queue;
mod receipt;
mod relayed;
mod schedule;
#[cfg(feature = "tokio")]
mod workers;

pub use clock::{Clock, ManualClock};
#[cfg(feature = "cron")]
pub use cron::{Cron, CronError};
pub use drain::Budget;
pub use job::Leftover;
pub use post::{EventBatch, Post, PostError, Refusal, Tracked};
pub use queue::EventQueue;
pub use receipt::{NotFired, Receipt};
pub use relayed::Relayed;
pub use schedule::{MAX_SCHEDULES, Schedule};
#[cfg(feature = "tokio")]
pub use workers::Workers;

/// No handler runs under any of this crate's locks, so poison says nothing about the data.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
