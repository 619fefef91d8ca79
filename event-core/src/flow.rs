//! What a handler returns.

use std::fmt::Display;

use crate::FailureKind;

/// Whether the walk goes on after a handler.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Flow {
    /// Run the next handler.
    #[default]
    Continue,
    /// Skip the remaining handlers, except monitors.
    Stop,
}

/// A handler's result in the one shape that the walk reads.
///
/// It fits two registers, and `flags` alone says whether the walk has anything to do about it.
#[derive(Debug)]
pub struct Reply {
    pub(crate) flags: u32,
    pub(crate) failure: Option<Box<FailureKind>>,
}

impl Reply {
    pub(crate) const QUIET: Self = Self::with(0);
    pub(crate) const STOP: u32 = 1;
    /// The handler failed, changed the cancelled flag or gave a reason.
    pub(crate) const NOTABLE: u32 = 2;
    /// Nothing ran: this handler cannot be called straight from its list entry.
    pub(crate) const DETOUR: u32 = 4;

    pub(crate) const fn with(flags: u32) -> Self {
        Self { flags, failure: None }
    }

    /// The reply of a handler that failed.
    #[cold]
    pub fn failed(kind: FailureKind) -> Self {
        Self { flags: Self::NOTABLE, failure: Some(Box::new(kind)) }
    }

    #[cold]
    fn error(error: &dyn Display) -> Self {
        Self::failed(FailureKind::Error(format!("{error:#}")))
    }
}

/// What a handler may return: `()`, [`Flow`], or a `Result` of either whose error implements `Display`.
#[diagnostic::on_unimplemented(
    message = "a handler cannot return `{Self}`",
    label = "not a handler's result",
    note = "return `()`, `Flow`, or a `Result` of either whose error implements `Display`",
    note = "to cancel the event, call `event.cancel()`"
)]
pub trait HandlerResult: Sized {
    #[doc(hidden)]
    const CAN_STOP: bool = false;

    #[doc(hidden)]
    fn into_reply(self) -> Reply;
}

/// What a handler that has no say in the walk may return.
#[diagnostic::on_unimplemented(
    message = "a monitor, or a `concurrent` or `detached` handler, cannot return `{Self}`",
    label = "this handler only observes, so it cannot stop the walk",
    note = "return `()` or `Result<(), E>`; to return `Flow::Stop`, use a plain handler at `priority = Highest` or below"
)]
pub trait ObserverResult: Sized {
    /// The result as the walk reads it.
    fn into_reply(self) -> Reply;
}

impl HandlerResult for () {
    #[inline]
    fn into_reply(self) -> Reply {
        Reply::QUIET
    }
}

impl HandlerResult for Flow {
    const CAN_STOP: bool = true;

    #[inline]
    fn into_reply(self) -> Reply {
        match self {
            Self::Continue => Reply::QUIET,
            Self::Stop => Reply::with(Reply::STOP),
        }
    }
}

#[diagnostic::do_not_recommend]
impl<T: HandlerResult, E: Display> HandlerResult for Result<T, E> {
    const CAN_STOP: bool = T::CAN_STOP;

    #[inline]
    fn into_reply(self) -> Reply {
        self.map_or_else(|error| Reply::error(&error), T::into_reply)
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
        Reply::QUIET
    }
}

#[diagnostic::do_not_recommend]
impl<E: Display> ObserverResult for Result<(), E> {
    #[inline]
    fn into_reply(self) -> Reply {
        HandlerResult::into_reply(self)
    }
}
