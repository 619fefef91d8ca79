//! What the macros expand to calls of.

mod bounds;
mod probe;
mod state;

pub use bounds::*;
pub use probe::{FlagPlace, Otherwise, PlainFlag, Probe, Unimplemented, choose_flag};
pub use state::{HasObjectAsState, Parameter, SameState, StateParameter, state_body};
