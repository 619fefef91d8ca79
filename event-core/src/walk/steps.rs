//! The steps that a sync and an async fire have in common: being admitted, and beginning and ending a turn.

use super::detached;
use super::progress::{Ending, NotAdmitted, Progress};
use super::span::Span;
use super::turn::{Turn, Turns};
use super::watch::Watch;
use crate::dispatch::{Dispatcher, ErasedEvent, Frame};
use crate::lists::marks;
use crate::lists::{Entry, Lists, RoomForLists};
use crate::support::seldom;
use crate::thread::Thread;
use crate::vocabulary::{Reply, Signature};

/// Why the thread's innermost fire is refused whatever its lists are, if it is.
#[inline(always)]
pub(super) fn objection(thread: &Thread, is_nested: bool, progress: &Progress<'_>) -> Option<NotAdmitted> {
    let dispatcher: &Dispatcher = progress.frame.dispatcher();
    if is_nested {
        seldom();
        if !thread.may_nest(dispatcher.address(), dispatcher.max_depth()) {
            return Some(NotAdmitted::TooDeep);
        }
    }
    (progress.heeded & marks::LACKS_STATE != 0).then_some(NotAdmitted::LacksState)
}

/// The lists of the thread's innermost fire, or why that is refused.
#[inline(always)]
pub(super) fn admit<'a>(
    dispatcher: &'a Dispatcher,
    progress: &Progress<'_>,
    event: &ErasedEvent<'_>,
    room: &'a mut RoomForLists,
) -> Result<Lists<'a>, NotAdmitted> {
    Thread::with(|thread| {
        thread.prepare();
        objection(thread, true, progress).map_or(Ok(()), Err)?;
        dispatcher.find_lists(thread, event, room).map_err(NotAdmitted::NoRoute)
    })
}

/// Takes a turn as far as that needs no waiting, or the rest of one that has given `reply`. If the handler is async or
/// its lock is taken, `wait` gets the turn.
#[inline(always)]
pub(super) fn begin<'t, 'a>(
    turn: &mut Turn<'t, 'a>,
    progress: &mut Progress<'a>,
    reply: Option<Reply>,
    wait: impl FnOnce(&mut Turn<'t, 'a>) -> Ending,
) -> Ending {
    let entry: &Entry = turn.entry();
    if let Some(skip) = progress.skip(entry).filter(|_| reply.is_none()) {
        return Err(skip);
    }
    let (signature, frame): (&Signature, &Frame<'_>) = (entry.info().signature(), progress.frame);
    // The span of an async or a detached handler is its call's.
    let _span = (!signature.is_async && !signature.detached).then(|| Span::handler(entry.info()).entered());
    let run = || match reply.unwrap_or_else(|| turn.call()) {
        Reply::Deferred if signature.detached => Ok(detached::spawn(turn)),
        Reply::Deferred if signature.sees_outcome => {
            Ok(turn.tell(progress.outcome(Thread::with(Thread::nested_failures))))
        }
        Reply::Deferred => wait(turn),
        reply => Ok(reply),
    };
    frame.catch(run).unwrap_or_else(Ok)
}

/// Takes in how a turn ended, when nothing else is looking at the event.
#[inline]
pub(super) fn end<'a>(
    turns: &mut Turns<'_, 'a>,
    progress: &mut Progress<'a>,
    entry: &'a Entry,
    watch: Option<Watch>,
    ending: Ending,
) {
    Watch::finish(watch, progress, entry.handler(), ending, |progress, reply| {
        let denies: bool = progress.count(entry.info(), reply);
        progress.credit(entry, turns.event(), denies);
    });
}
