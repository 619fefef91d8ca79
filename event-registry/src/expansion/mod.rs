//! What the macros expand to calls of.

mod bounds;
mod probe;

pub use bounds::*;
pub use probe::{FlagPlace, Otherwise, PlainFlag, Probe, flag_offset};
