//! What the macros expand to calls of.

mod bounds;
mod filters;
mod probe;
mod results;
mod state;

pub use bounds::*;
pub use filters::Filter;
pub use probe::{FlagPlace, Otherwise, PlainFlag, Probe, Unimplemented, choose_flag};
pub use results::Returned;
pub(crate) use state::IS_SHARED;
pub use state::{HasObjectAsState, Holds, If, Parameter, SameState, StateParameter, shares_like, state_body};
