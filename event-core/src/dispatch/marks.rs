//! One word that says whether a handler's turn is more than a call.
//!
//! A list entry has the marks that apply to its handler, and a fire has those that it heeds at the moment. Most turns
//! have none in common, and the others learn from the common ones what there is to do.

use crate::handler::{Body, Handler};
use crate::vocabulary::{HandlerInfo, Priority};

pub(super) type Marks = u32;

/// The handler has been unregistered.
pub(super) const REMOVED: Marks = 1 << 3;
/// It listens to an event type, and so has a channel. A fire heeds this if it starts at one.
pub(super) const IN_CHANNEL: Marks = 1 << 1;
/// It is no monitor. A fire heeds this once it is stopped.
pub(super) const STOPPABLE: Marks = 1 << 2;
/// It has `ignore_cancelled`. A fire heeds this while the event is cancelled.
pub(super) const IGNORES_CANCELLED: Marks = 1;
/// It is async, and nothing else stands between the walk and its future.
pub(super) const JUST_ASYNC: Marks = 1 << 4;
/// It is async in another way, or detached, or is told the outcome.
pub(super) const UNUSUAL: Marks = 1 << 5;
/// Timing is on.
pub(super) const TIMED: Marks = 1 << 6;
/// Every entry has this. A fire heeds it if it is traced or makes spans.
pub(super) const TRACED: Marks = 1 << 7;

/// The marks that may keep a handler from running.
pub(super) const SKIPPING: Marks = REMOVED | IN_CHANNEL | STOPPABLE | IGNORES_CANCELLED;
/// The marks that every fire heeds.
pub(super) const ALWAYS_HEEDED: Marks = REMOVED | JUST_ASYNC | UNUSUAL | TIMED;
/// The marks of a turn that someone wants a record of.
pub(super) const WATCHED: Marks = TIMED | TRACED;

/// `marks` if they apply, and otherwise none.
#[inline(always)]
pub(super) fn when(applies: bool, marks: Marks) -> Marks {
    Marks::from(applies) * marks
}

pub(super) fn of(handler: &Handler) -> Marks {
    let info: &HandlerInfo = handler.info();
    let (options, is_bare) = (info.options(), handler.filter.is_none() && handler.lock.is_none());
    let kind: Marks = match handler.body {
        Body::Sync(_) => 0,
        Body::Async(_) if is_bare && options.timeout.is_none() && !options.concurrent => JUST_ASYNC,
        _ => UNUSUAL,
    };
    when(info.event().is_some(), IN_CHANNEL)
        | when(info.priority() != Priority::Monitor, STOPPABLE)
        | when(options.ignore_cancelled, IGNORES_CANCELLED)
        | kind
        | TRACED
}
