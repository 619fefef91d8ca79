//! The handler lists, the rules of a fire, and the sync and the async walk.

mod adapters;
mod dispatcher;
mod erased_event;
mod frame;
mod lists;
mod state_access;
mod walk;

pub use adapters::Arg;
pub use dispatcher::{Dispatcher, WeakDispatcher};
pub use erased_event::{AnyEvent, ErasedEvent};
pub use frame::{FireOptions, Frame, Tag};
pub use lists::bake::MAX_HANDLERS_PER_EVENT;
pub use lists::editor::{Change, Garbage};
pub use lists::order::{Place, Refusal, may_share_a_fire};
pub use state_access::StateAccess;
pub(crate) use walk::{AsyncWalk, Record, Slot, fire, fire_found, is_pointless};
