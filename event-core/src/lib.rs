//! The vocabulary and the dispatcher behind `event-registry`.
//!
//! Depend on `event-registry`, which re-exports what programs need from here. The hidden [`engine`] module is the
//! interface between the two crates and may change in any release.

#[forbid(unsafe_code)]
mod failure;
#[forbid(unsafe_code)]
mod flow;
#[forbid(unsafe_code)]
mod info;
#[forbid(unsafe_code)]
mod lock;
#[forbid(unsafe_code)]
mod outcome;
#[forbid(unsafe_code)]
mod priority;
#[allow(unsafe_code)]
mod raw;
#[forbid(unsafe_code)]
mod report;
#[forbid(unsafe_code)]
mod span;
#[forbid(unsafe_code)]
mod sync;
#[forbid(unsafe_code)]
mod tally;
#[forbid(unsafe_code)]
mod text;
#[forbid(unsafe_code)]
mod timing;
#[forbid(unsafe_code)]
mod trace;

pub use failure::{Failure, FailureKind};
pub use flow::{Flow, HandlerResult};
pub use info::{HandlerInfo, ListenerId, Position};
pub use outcome::Outcome;
pub use priority::Priority;
pub use raw::event::{Cancellable, Event, NamedEvent, OwnedEvent};
pub use raw::future::FireFuture;
pub use raw::identity::EventType;
pub use timing::Timing;
pub use trace::{Skip, Step, Trace};

/// What `event-registry` builds on. Not covered by semantic versioning.
#[doc(hidden)]
pub mod engine {
    pub use crate::flow::{ObserverResult, Reply};
    pub use crate::info::{Details, Options, Stage};
    pub use crate::raw::callable::{Arg, Callable, Filter};
    pub use crate::raw::dispatcher::{Dispatcher, WeakDispatcher};
    pub use crate::raw::event::assert_flag_is_visible;
    pub use crate::raw::frame::{Frame, Tag};
    pub use crate::raw::handler::Handler;
    pub use crate::raw::home::{Home, host, join, this_copy};
    pub use crate::raw::identity::{Naming, Parent};
    pub use crate::raw::lists::{Garbage, MAX_HANDLERS_PER_EVENT, Order};
    pub use crate::raw::pending::{Pending, Room, SendCall};
    pub use crate::raw::state::{LockedValue, State};
    pub use crate::report::{Job, catch};
    pub use crate::tally::Manner;
    pub use crate::text::{Escaped, table};
}
