//! What the loaders of sandboxed plugins share: events by name, limits, and the rules for guests.
//!
//! A host needs [`Limits`], [`GuestEvent`] and [`markdown_reference`]. The rest is for those who write a loader.

mod draft;
pub(crate) mod expose;
mod reference;
mod schema;
mod session;
mod value;
mod watch;

pub use draft::Draft;
pub use reference::markdown_reference;
pub use schema::{Field, GuestEvent, Schema, exposed_events};
pub use session::{Crashes, Guest, GuestError, Limits, Subscription};
pub use value::{Kind, ReadValue, Value, WriteValue};
pub use watch::{nested, start_ticker, ticks};

pub use crate::text::unknown;
