//! Link-time collection.

mod backend;
mod entry;
mod linked_bus;
mod values;

pub use backend::chosen;
pub(crate) use backend::entries;
pub use entry::{Entry, Kind};
pub use linked_bus::global;
pub(crate) use values::implementors;
pub use values::{Implementations, linked_events, linked_values, named_events};
