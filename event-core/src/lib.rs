//! The vocabulary and the dispatcher behind `event-registry`.
//!
//! Depend on `event-registry`, which re-exports what programs need from here. The hidden [`engine`] module is the
//! interface between the two crates and may change in any release.

// The layers, from the top. Each uses only those below it.
mod boundary;

mod dispatch;

mod handler;

mod lock;

mod publish;

mod vocabulary;

mod support;

pub use boundary::FireFuture;
pub use vocabulary::{
    Cancellable, Event, EventType, Failure, FailureKind, Flow, HandlerInfo, HandlerResult, ListenerId, NamedEvent,
    Outcome, OwnedEvent, Position, Priority, Skip, Step, Timing, Trace,
};

/// What `event-registry` builds on. Not covered by semantic versioning.
#[doc(hidden)]
pub mod engine {
    #[cfg(feature = "native")]
    pub use crate::boundary::native;
    pub use crate::boundary::{LockedValue, is_in_plugin};
    pub use crate::dispatch::{
        Arg, Change, Dispatcher, FireOptions, Frame, Garbage, MAX_HANDLERS_PER_EVENT, Place, Refusal, Tag,
        WeakDispatcher,
    };
    pub use crate::handler::{Code, Filter, Handler, HandlerFuture, Job, ListenerValue, Placement, SendCall};
    pub use crate::support::{Escaped, WithCauses, catch, table};
    pub use crate::vocabulary::{
        Details, Naming, ObserverResult, Options, Parent, Reply, Stage, assert_flag_is_visible,
    };
}
