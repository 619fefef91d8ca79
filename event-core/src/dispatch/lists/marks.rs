//! One word that says whether a handler's turn is more than a call.
//!
//! A list entry has the marks that apply to its handler, and a fire has those that it heeds at the moment. Most turns
//! have none in common, and the others learn from the common ones what there is to do.

use crate::handler::{Body, Handler};
use crate::vocabulary::{EventType, HandlerInfo, Priority};

pub(crate) type Marks = u32;

/// The handler has been unregistered.
pub(crate) const REMOVED: Marks = 1 << 3;
/// It listens to an event type, and so has a channel. A fire heeds this if it starts at one.
pub(crate) const IN_CHANNEL: Marks = 1 << 1;
/// It is no monitor. A fire heeds this once it is stopped.
pub(crate) const STOPPABLE: Marks = 1 << 2;
/// It has `ignore_cancelled`. A fire heeds this while the event is cancelled.
pub(crate) const IGNORES_CANCELLED: Marks = 1;
/// It is async, and nothing else stands between the walk and its future.
pub(crate) const JUST_ASYNC: Marks = 1 << 4;
/// It is async in another way, or detached, or is told the outcome.
pub(crate) const UNUSUAL: Marks = 1 << 5;
/// It takes a trait, so its event has to be cast.
pub(crate) const OF_TRAIT: Marks = 1 << 8;
/// It is not for its event's descendants. No fire heeds this: it is for those who make and merge lists.
pub(crate) const EXACT: Marks = 1 << 9;
/// Timing is on.
pub(crate) const TIMED: Marks = 1 << 6;
/// Every entry has this. A fire heeds it if it is traced or makes spans.
pub(crate) const TRACED: Marks = 1 << 7;

/// The marks that may keep a handler from running.
pub(crate) const SKIPPING: Marks = REMOVED | IN_CHANNEL | STOPPABLE | IGNORES_CANCELLED;
/// The marks that every fire heeds.
pub(crate) const ALWAYS_HEEDED: Marks = REMOVED | JUST_ASYNC | UNUSUAL | OF_TRAIT | TIMED;
/// The marks of a turn that someone wants a record of.
pub(crate) const WATCHED: Marks = TIMED | TRACED;

/// `marks` if they apply, and otherwise none.
#[inline(always)]
pub(crate) fn when(applies: bool, marks: Marks) -> Marks {
    Marks::from(applies) * marks
}

pub(crate) fn of(handler: &Handler) -> Marks {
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
        | when(info.event().is_some_and(EventType::is_trait), OF_TRAIT)
        | when(options.exact, EXACT)
        | TRACED
}
