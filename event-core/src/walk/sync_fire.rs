//! The sync fire.

use super::progress::{Ending, Progress};
use super::span::Span;
use super::steps;
use super::turn::{Interruption, Turn, Turns};
use super::watch::Watch;
use crate::dispatch::{Dispatcher, ErasedEvent, FireOptions, Frame};
use crate::lists::marks::Marks;
use crate::lists::{Entry, List, Lists, Merge, RoomForLists, Route};
use crate::support::seldom;
use crate::thread::{Nesting, Thread};
use crate::vocabulary::{FailureKind, Outcome, Reply, Trace};

/// Fires an event. `outcome` is a quiet one with the event's flag, and `own_route` saves a lookup if it is known.
///
/// This goes as far as the fire is plain, which most are to their end. What it hands the rest to takes its arguments by
/// value, so that a plain fire stays in registers.
#[inline(always)]
pub(crate) fn fire(
    dispatcher: &Dispatcher,
    own_route: Option<&Route>,
    event: ErasedEvent<'_>,
    options: &FireOptions<'_>,
    heeded: Marks,
    outcome: &mut Outcome,
    trace: Option<&mut Trace>,
) {
    let _span = Span::fire(event.ty()).entered();
    Thread::with_fire(
        Nesting::new(dispatcher.address()),
        #[inline(always)]
        move |thread, nesting, is_nested| {
            let frame: Frame<'_> = Frame::new(dispatcher, event.ty(), options);
            let mut progress: Progress<'_> = Progress::new(&frame, heeded, outcome, trace);
            let Some(route) = own_route.filter(|_| steps::objection(thread, is_nested, &progress).is_none()) else {
                seldom();
                return walk_from_admission(event, progress);
            };
            let mut room = RoomForLists::new();
            let Ok(lists) = Lists::try_of(&route.lists, &thread.hazards, event.targets(), &mut room) else {
                seldom();
                return walk_from_admission(event, progress);
            };
            if let (Some(list), []) = (lists.main(), lists.of_targets()) {
                let mut turns: Turns<'_, '_> = Turns::of_list(event, list, &mut progress);
                if let Some(interruption) = turns.take_plain_turns(&mut progress, |_| Reply::Deferred) {
                    seldom();
                    return walk_on(&mut { turns }, &mut { progress }, interruption);
                }
                progress.finish(turns.event(), nesting.failures.get());
                lists.into_room();
                // No handler has left a note and no target had a list, so these two own nothing. Dropping them would
                // only find that out at run time.
                std::mem::forget(frame);
                std::mem::forget(room);
            } else {
                seldom();
                walk_lists(event, lists.main(), lists.of_targets(), &mut { progress });
                lists.into_room();
            }
        },
    );
}

#[inline(never)]
fn walk_from_admission<'a>(event: ErasedEvent<'a>, progress: Progress<'a>) {
    let mut room = RoomForLists::new();
    match steps::admit(progress.frame.dispatcher(), &progress, &event, &mut room) {
        Ok(lists) => walk_lists(event, lists.main(), lists.of_targets(), &mut { progress }),
        Err(why) => progress.refuse(event, why),
    }
}

#[inline(never)]
fn walk_lists<'a>(
    event: ErasedEvent<'a>,
    main: Option<&'a List>,
    of_targets: &[&'a List],
    progress: &mut Progress<'a>,
) {
    let mut merge: Merge<'a> = Merge::new();
    let mut turns: Turns<'_, 'a> = Turns::of_lists(event, main, of_targets, progress, &mut merge);
    match turns.take_plain_turns(progress, |_| Reply::Deferred) {
        None => progress.finish(turns.event(), Thread::with(Thread::nested_failures)),
        Some(interruption) => walk_on(&mut { turns }, progress, interruption),
    }
}

/// Takes all turns that are left, by all the rules.
#[inline(never)]
fn walk_on<'a>(turns: &mut Turns<'_, 'a>, progress: &mut Progress<'a>, mut interruption: Interruption) {
    while let Some(entry) = turns.due(progress.heeded) {
        let watch: Option<Watch> = Watch::start(progress);
        let ending: Ending = steps::begin(&mut turns.take(), progress, interruption.into_reply(), block);
        steps::end(turns, progress, entry, watch, ending);
        let Some(next) = turns.take_plain_turns(progress, |_| Reply::Deferred) else { break };
        interruption = next;
    }
    progress.finish(turns.event(), Thread::with(Thread::nested_failures));
}

/// A sync fire blocks for a lock, but cannot wait for a future.
#[cold]
fn block(turn: &mut Turn<'_, '_>) -> Ending {
    let entry: &Entry = turn.entry();
    let Some((lock, mode)) = entry.handler().body().lock().filter(|_| !entry.info().signature().is_async) else {
        return Ok(Reply::failed(FailureKind::NeedsAsync));
    };
    Thread::with(|thread| match lock.acquire(&thread.locks, *mode) {
        Ok(guard) => entry.withdrawal().map_or_else(|| Ok(guard.run(|proof| turn.call_body(Some(proof)))), Err),
        Err(kind) => Ok(Reply::failed(kind)),
    })
}
