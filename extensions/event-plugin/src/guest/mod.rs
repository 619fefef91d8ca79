//! What a host needs for sandboxed plugins: their [`Limits`], the events they see, and the events they declare.

mod draft;
pub(crate) mod expose;
mod reference;
mod schema;
mod session;
mod value;
mod watch;

pub use reference::markdown_reference;
pub use schema::{Field, GuestEvent, Schema, exposed_events};
pub use session::{GuestError, Limits};
pub use value::{Kind, ReadValue, Value, WriteValue};

// What event-lua and event-wasm share. Not covered by semantic versioning.
#[doc(hidden)]
pub use {
    crate::text::unknown,
    draft::Draft,
    session::{Crashes, Guest, Subscription},
    watch::{nested, start_ticker, ticks},
};
