//! What the macros expand to calls of.

mod bounds;
mod probe;
mod state;

pub use bounds::*;
pub use probe::{FlagPlace, Otherwise, PlainFlag, Probe, Unimplemented, flag_offset};
pub use state::{HasObjectAsState, Parameter, SameState, StateParameter, state_body};
