//! What a host needs for sandboxed plugins: their [`Limits`], the events they see, and the values in those.

// The layers, from the top.
#[cfg(feature = "sandbox")]
pub(crate) mod host_file;

pub(crate) mod sandbox;

#[cfg(feature = "sandbox")]
mod storage;

pub(crate) mod events;

pub(crate) mod values;

pub use events::catalog::exposed_events;
pub use events::declared::GuestEvent;
pub use events::reference::markdown_reference;
pub use events::rust::rust_definitions;
pub use events::schema::Schema;
pub use values::error::GuestError;
pub use values::kind::{Class, Field, Kind, Method, NamedType};
pub use values::object::Object;
pub use values::traits::{FromValue, ReadValue, WriteValue};
pub use values::value::Value;

pub use crate::base::limits::Limits;

/// What event-lua, event-wasm and eventctl share. Not covered by semantic versioning.
#[doc(hidden)]
#[cfg(feature = "sandbox")]
pub mod runtime {
    pub use super::events::draft::Draft;
    pub use super::events::rust::rust_definitions_of;
    pub use super::events::types::{Types, exposed_types};
    pub use super::host_file::read::HostFile;
    pub use super::host_file::stand_in;
    pub use super::sandbox::clock::{Ticker, is_out_of_time, overrun, uncharged};
    pub use super::sandbox::crashes::{Crashes, Culprit};
    pub use super::sandbox::enter::{enter, on_large_stack};
    pub use super::sandbox::guest::Guest;
    pub use super::sandbox::subscription::Subscription;
    pub use super::storage::Snapshot;
    pub use super::values::value::{MAX_DEPTH, SizeBudget};
    pub use super::values::{cbor, json};
    pub use crate::base::files::{Found, files_under};
    pub use crate::base::limits::LimitTable;
    pub use crate::base::lock;
    pub use crate::base::text::unknown;
}
