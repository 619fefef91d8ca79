//! Values that any thread reads without a lock while a writer replaces them.

pub(crate) mod barrier;
mod hazard;
mod published;
mod table;

pub(crate) use hazard::prepare_thread;
pub(crate) use published::{Hazard, Published, Reading, Retired};
pub(crate) use table::Table;
