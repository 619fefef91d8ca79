//! What the macros expand to calls of.

mod bounds;
mod probe;
mod results;
mod state;

pub use bounds::*;
pub use probe::{FlagPlace, Otherwise, PlainFlag, Probe, Unimplemented, choose_flag};
pub use results::Returned;
pub use state::{HasObjectAsState, Parameter, SameState, StateParameter, state_body};
