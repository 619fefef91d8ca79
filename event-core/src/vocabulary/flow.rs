//! What a handler returns.

use std::fmt::Display;

use super::{Failure, FailureKind, KeptError};
use crate::support::describe;

/// Whether the walk goes on after a handler.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Flow {
    /// Run the next handler.
    #[default]
    Continue,
    /// Skip the remaining handlers, except monitors.
    Stop,
}

/// A handler's result in the one shape that the walk reads. It fits two registers.
#[derive(Debug)]
pub enum Reply {
    /// Nothing to tell.
    Continue,
    /// Its filter said no.
    Filtered,
    /// It returned [`Flow::Stop`].
    Stop,
    /// It goes on, but has given a reason for cancelling or asked to be unregistered.
    Requested,
    /// Its filters agree, but it has not run yet: its listener is locked, or it is not a plain sync function.
    Deferred,
    /// It failed, or could not be run.
    Failed(Box<Failure>),
}

impl Reply {
    /// The reply of a handler that failed.
    #[cold]
    pub fn failed(kind: FailureKind) -> Self {
        Self::Failed(Box::new(Failure::new(kind)))
    }

    /// The reply of a filter.
    #[inline(always)]
    pub fn accept_if(accepted: bool) -> Self {
        if accepted { Self::Continue } else { Self::Filtered }
    }

    #[cold]
    pub(crate) fn panicked(message: String) -> Self {
        Self::failed(FailureKind::Panic(message))
    }

    /// The reply of a handler that returned an error.
    #[cold]
    pub fn returned(message: String, error: Option<KeptError>) -> Self {
        // A `PoisonError` holds its guard, so the next handler could wait for it forever. Its type cannot be named here.
        let error: Option<KeptError> = error.filter(|_| !message.contains("poisoned lock"));
        Self::Failed(Box::new(Failure { error, ..Failure::new(FailureKind::Error(message)) }))
    }

    #[cold]
    fn error<E: Display>(error: E) -> Self {
        Self::returned(describe(&error), None)
    }

    #[cold]
    fn owned_error<E: Display + 'static>(error: E) -> Self {
        Self::returned(describe(&error), KeptError::if_known(error))
    }
}

/// What a handler may return: `()`, [`Flow`], or a `Result` of either whose error implements `Display`.
#[diagnostic::on_unimplemented(
    message = "a handler cannot return `{Self}`",
    label = "not a handler's result",
    note = "return `()`, `Flow`, or a `Result` of either whose error implements `Display`",
    note = "to cancel the event, call `event.cancel()`",
    note = "instead of returning a future, write `async fn`, or give an `async` closure to `handle_async` or `observe_async`"
)]
pub trait HandlerResult: Sized {
    #[doc(hidden)]
    const CAN_STOP: bool = false;

    #[doc(hidden)]
    fn into_reply(self) -> Reply;

    /// The same, for a result that borrows nothing, so that its error may be kept.
    #[doc(hidden)]
    #[inline(always)]
    fn into_owning_reply(self) -> Reply
    where
        Self: 'static,
    {
        self.into_reply()
    }
}

/// What a handler that has no say in the walk may return.
#[diagnostic::on_unimplemented(
    message = "a monitor, or a `concurrent` or `detached` handler, cannot return `{Self}`",
    label = "this handler only observes, so it cannot stop the walk",
    note = "return `()` or `Result<(), E>`; to return `Flow::Stop`, use a plain handler at `priority = Highest` or below",
    note = "instead of returning a future, write `async fn`"
)]
pub trait ObserverResult: Sized {
    /// The result as the walk reads it.
    fn into_reply(self) -> Reply;
}

impl HandlerResult for () {
    #[inline]
    fn into_reply(self) -> Reply {
        Reply::Continue
    }
}

impl HandlerResult for Flow {
    const CAN_STOP: bool = true;

    #[inline]
    fn into_reply(self) -> Reply {
        match self {
            Self::Continue => Reply::Continue,
            Self::Stop => Reply::Stop,
        }
    }
}

#[diagnostic::do_not_recommend]
impl<T: HandlerResult, E: Display> HandlerResult for Result<T, E> {
    const CAN_STOP: bool = T::CAN_STOP;

    #[inline]
    fn into_reply(self) -> Reply {
        self.map_or_else(Reply::error, T::into_reply)
    }

    #[inline]
    fn into_owning_reply(self) -> Reply
    where
        Self: 'static,
    {
        self.map_or_else(Reply::owned_error, T::into_owning_reply)
    }
}

/// Stable Rust can spell `!` only as a function's return type.
pub trait Returns {
    type Output;
}

impl<T> Returns for fn() -> T {
    type Output = T;
}

// The closure `|_| panic!()` returns `!`.
#[diagnostic::do_not_recommend]
impl HandlerResult for <fn() -> ! as Returns>::Output {
    fn into_reply(self) -> Reply {
        self
    }
}

#[diagnostic::do_not_recommend]
impl ObserverResult for () {
    #[inline]
    fn into_reply(self) -> Reply {
        Reply::Continue
    }
}

#[diagnostic::do_not_recommend]
impl<E: Display> ObserverResult for Result<(), E> {
    #[inline]
    fn into_reply(self) -> Reply {
        HandlerResult::into_reply(self)
    }
}
