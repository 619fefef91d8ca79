//! Link-time collection.

mod backend;
mod entry;
mod linked_bus;
mod values;

#[cfg(feature = "linkme")]
pub use backend::EVENT_REGISTRY_0_1_ENTRIES;
pub(crate) use backend::entries;
pub use entry::{Entry, Kind};
pub use linked_bus::global;
pub(crate) use values::implementors;
pub use values::{Implementor, Named, linked_values, named_events};
