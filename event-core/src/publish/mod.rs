//! Values that any thread reads without a lock while a writer replaces them.

pub(crate) mod barrier;
mod hazard;
mod published;
mod table;

pub(crate) use hazard::Hazards;
pub(crate) use published::{INLINE_TARGETS, OfTarget, Published, Reading, Replacement, Room, Targets};
pub(crate) use table::Table;
