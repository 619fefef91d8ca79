//! The vocabulary and the dispatcher behind `event-registry`.
//!
//! Depend on `event-registry`, which re-exports what programs need from here. The hidden [`engine`] module is the
//! interface between the two crates and may change in any release.

// The layers, from the top. Each uses only those below it.
mod boundary;

mod walk;

mod dispatch;

mod lists;

mod handler;

mod thread;

mod lock;

mod publish;

mod vocabulary;

mod support;

pub use boundary::FireFuture;
pub use dispatch::AnyEvent;
pub use vocabulary::{
    Cancellable, Event, EventType, Failure, FailureKind, Flow, HandlerInfo, HandlerResult, ListenerId, NamedEvent,
    Outcome, OwnedEvent, Position, Priority, Skip, StatefulEvent, Step, TakesState, Target, Timing, Trace,
    UnknownPriority,
};

/// What `event-registry` builds on. Not covered by semantic versioning.
#[doc(hidden)]
pub mod engine {
    #[cfg(feature = "native")]
    pub use crate::boundary::native;
    pub use crate::boundary::{Selection, is_in_plugin};
    pub use crate::dispatch::{Arg, Dispatcher, ErasedEvent, FireOptions, Frame, StateAccess, Tag, WeakDispatcher};
    pub use crate::handler::{
        BoundCode, Code, Handler, HandlerFuture, Job, ListenerValue, LockedValue, Place, Placement, SendCall,
        SendCallWithState, TargetKey,
    };
    pub use crate::lists::{Change, Garbage, MAX_HANDLERS_PER_EVENT, Refusal, Subscription};
    pub use crate::support::{Escaped, WithCauses, catch, table};
    pub use crate::vocabulary::{
        AcceptsState, Counters, Details, Flag, KeptError, Lent, ObserverResult, Options, Parent, Reply, Stage,
        StateRef, StateType, TargetField, TraitView, WidePointer, assert_flag_is_visible, layout,
    };
}
