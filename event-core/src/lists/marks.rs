//! One word that says whether a handler's turn is more than a call.
//!
//! A list entry has the marks that apply to its handler, and a fire has those that it heeds at the moment. Most turns
//! have none in common, and the others learn from the common ones what there is to do.

use crate::handler::Handler;
use crate::vocabulary::{EventType, Priority};

pub(crate) type Marks = u32;

/// The handler has `ignore_cancelled`. A fire heeds this while the event is cancelled. It has the lowest byte to
/// itself, so that a fire compares that with the flag as it is.
pub(crate) const IGNORES_CANCELLED: Marks = 1;
/// It listens to an event type, and so has a channel. A fire heeds this if it starts at one.
pub(crate) const IN_CHANNEL: Marks = 1 << 8;
/// It is no monitor. A fire heeds this once it is stopped.
pub(crate) const STOPPABLE: Marks = 1 << 9;
/// It has been unregistered.
pub(crate) const REMOVED: Marks = 1 << 10;
/// It is not for its event's descendants. A fire heeds this if it walks an ancestor's lists.
pub(crate) const EXACT: Marks = 1 << 11;
/// It takes a trait, so its event has to be cast.
pub(crate) const OF_TRAIT: Marks = 1 << 12;
/// It is `concurrent`. An async fire heeds this.
pub(crate) const CONCURRENT: Marks = 1 << 13;
/// Every entry has this. A fire heeds it if it is timed or traced, or makes spans.
pub(crate) const WATCHED: Marks = 1 << 14;
/// Every entry has this. A fire heeds it if its event's flag can only be read by a call.
pub(crate) const ASKS_FOR_FLAG: Marks = 1 << 15;
/// Its listener is paused.
pub(crate) const PAUSED: Marks = 1 << 21;

/// It is async, and has no lock, `timeout` or thread of its own, so that its future can be polled at once. No fire heeds this.
pub(crate) const BARE_ASYNC: Marks = 1 << 19;
/// No entry has this. A fire has it if it came without its state, and so has to be refused.
pub(crate) const LACKS_STATE: Marks = 1 << 20;

/// It has `before` or `after`. No fire heeds this or the next two.
pub(super) const CONSTRAINED: Marks = 1 << 16;
/// It has several targets, so a fire may meet it in several lists.
pub(super) const OF_SEVERAL_TARGETS: Marks = 1 << 17;
/// Its batch has been replaced, but the fires that have this list still run it.
pub(super) const REPLACED: Marks = 1 << 18;

/// The bits from here up are the lowest ones of the handler's name, so that making a list need not look at it.
pub(super) const NAME_SHIFT: u32 = 24;

/// The marks that every fire heeds.
pub(crate) const ALWAYS_HEEDED: Marks = REMOVED | PAUSED | OF_TRAIT;

/// `marks` if they apply, and otherwise none.
#[inline(always)]
pub(crate) fn when(applies: bool, marks: Marks) -> Marks {
    Marks::from(applies) * marks
}

pub(super) fn of(handler: &Handler) -> Marks {
    let (info, options) = (handler.info(), handler.info().options());
    let is_bare: bool = handler.body().lock().is_none() && options.timeout.is_none() && !handler.body().is_local();
    when(options.ignore_cancelled, IGNORES_CANCELLED)
        | when(info.event().is_some(), IN_CHANNEL)
        | when(info.priority() != Priority::Monitor, STOPPABLE)
        | when(options.exact, EXACT)
        | when(handler.is_paused(), PAUSED)
        | when(info.event().is_some_and(EventType::is_trait), OF_TRAIT)
        | when(options.concurrent, CONCURRENT)
        | when(handler.names().referred().next().is_some(), CONSTRAINED)
        | when(info.details().targets > 1, OF_SEVERAL_TARGETS)
        | when(info.signature().is_async && is_bare, BARE_ASYNC)
        | WATCHED
        | ASKS_FOR_FLAG
        | (handler.names().own as Marks) << NAME_SHIFT
}
