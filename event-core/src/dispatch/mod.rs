//! A bus's shared part, and what a fire and its handlers see of each other.

mod adapters;
mod dispatcher;
mod erased_event;
mod frame;

pub use adapters::{Arg, StateAccess};
pub use dispatcher::{Dispatcher, WeakDispatcher};
pub use erased_event::{AnyEvent, ErasedEvent};
pub use frame::{FireOptions, Frame, Tag};
