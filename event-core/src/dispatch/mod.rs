//! The handler lists, the rules of a fire, and the sync and the async walk.

// Keeping the lists.
mod bake;
mod dispatcher;
mod editor;
mod list;
mod marks;
mod order;
mod published_lists;

// What a fire and its handlers see of each other.
mod adapters;
mod erased_event;
mod frame;

// Walking a list.
mod async_call;
mod async_walk;
mod call;
mod detached;
mod rules;
mod span;
mod sync_fire;
mod sync_walk;
mod tether;
mod turn;
mod watch;

pub use adapters::Arg;
pub(crate) use async_walk::AsyncWalk;
pub use bake::MAX_HANDLERS_PER_EVENT;
pub use dispatcher::{Dispatcher, WeakDispatcher};
pub use editor::{Change, Garbage};
pub use erased_event::ErasedEvent;
pub use frame::{FireOptions, Frame, Tag};
pub use order::{Place, Refusal};
pub(crate) use sync_fire::{Slot, fire, fire_found, is_pointless};
pub(crate) use watch::Steps;
