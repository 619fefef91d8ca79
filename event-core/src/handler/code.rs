//! A handler's code.

use std::any::{Any, TypeId};
use std::ptr::NonNull;

use super::future::{HandlerFuture, Placement};
use crate::vocabulary::{EventType, Outcome, Reply, StateType};

/// The address of a value whose type the code that gets it knows.
pub(crate) type Pointer = NonNull<u8>;

/// Takes the listener, the event and the fire's frame. Each must be of the type that the function was made for, and
/// available in the way that it was made for.
pub(crate) type SyncFn = unsafe fn(Pointer, Pointer, Pointer) -> Reply;
/// Like [`SyncFn`], but the arguments must stay available until the result is dropped.
pub(crate) type AsyncFn = unsafe fn(Pointer, Pointer, Pointer, Placement<'static>) -> HandlerFuture<'static>;
/// Like [`SyncFn`].
pub(crate) type OutcomeFn = unsafe fn(Pointer, Pointer, Pointer, &Outcome) -> Reply;
/// Takes a readable event. The error is the message of a panic.
pub(crate) type CopyFn = unsafe fn(Pointer) -> Result<EventCopy, String>;

/// A detached handler's clone of an event.
pub(crate) struct EventCopy {
    pub event: Box<dyn Any + Send>,
    /// The code that made it also drops it, and catches the panic, since it may come from a native plugin.
    pub drop: fn(Box<dyn Any + Send>) -> Result<(), String>,
}

#[derive(Clone, Copy)]
pub(crate) enum Body {
    Sync(SyncFn),
    Async(AsyncFn),
    /// Runs on the host's spawner, with a clone of the event.
    Detached(SyncFn, CopyFn),
    /// Runs after the monitors, and is told the outcome.
    Outcome(OutcomeFn),
}

/// A function that takes a step of a whole call in the place of the listener.
#[derive(Clone, Copy)]
pub(crate) enum Fused {
    WithLock(SyncFn),
    WithFilter(SyncFn),
}

/// A handler's or a filter's code, and what it has to be called with.
#[derive(Clone, Copy)]
pub struct Code {
    pub(crate) body: Body,
    /// The body compiled together with the step that it is part of, which saves a call.
    pub(crate) fused: Option<Fused>,
    /// Whether the body asks a filter first.
    pub(crate) has_filter: bool,
    /// `None` if it takes no event, and is for all of them.
    pub(crate) event: Option<&'static EventType>,
    /// The state that it needs, if it takes a trait. The code of an event takes that event's own.
    pub(crate) state: Option<StateType>,
    /// The type of its listener: `()` if it needs none.
    pub(crate) listener: TypeId,
    pub(crate) mutates_listener: bool,
    pub(crate) mutates_event: bool,
}

impl Code {
    /// Says that the body itself asks the handler's filter.
    pub const fn with_filter_inside(self) -> Self {
        Self { has_filter: true, ..self }
    }

    /// The event that it takes.
    pub fn event(&self) -> Option<&'static EventType> {
        self.event
    }
}
