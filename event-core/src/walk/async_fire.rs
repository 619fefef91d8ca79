//! The async fire.
//!
//! It holds its lists by reference count, so a suspended fire delays nothing else.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::Poll;

use super::async_call::{self, AsyncCall};
use super::progress::{Ending, Progress, heeded_at_start};
use super::span::Span;
use super::steps;
use super::turn::{Turn, Turns};
use super::watch::Watch;
use crate::dispatch::{Dispatcher, ErasedEvent, FireOptions, Frame};
use crate::lists::marks::{self, Marks};
use crate::lists::{Entry, Lists, Merge, RoomForLists};
use crate::thread::{Nesting, Thread};
use crate::vocabulary::{Outcome, Priority, Reply, Trace};

/// Fires an event. The fire is on its thread's chain for the length of each poll, so that depth and failures are
/// counted along the chain of fires wherever that is polled.
pub(crate) async fn fire_async(
    dispatcher: &Dispatcher,
    event: ErasedEvent<'_>,
    options: FireOptions<'_>,
    trace: Option<&mut Trace>,
) -> Outcome {
    let (mut nesting, span) = (Nesting::new(dispatcher.address()), Span::fire(event.ty()));
    let frame: Frame<'_> = Frame::new(dispatcher, event.ty(), &options);
    let mut walk = pin!(walk(&frame, event, trace));
    poll_fn(|cx| {
        let _span = span.clone().entered();
        Thread::with_fire(nesting.clone(), |_, on_chain, _| {
            let progress: Poll<Outcome> = walk.as_mut().poll(cx);
            nesting = on_chain.clone();
            progress
        })
    })
    .await
}

async fn walk(frame: &Frame<'_>, event: ErasedEvent<'_>, trace: Option<&mut Trace>) -> Outcome {
    let (mut outcome, mut room) = (Outcome::quiet(event.is_cancelled()), RoomForLists::new());
    let heeded: Marks = heeded_at_start(event.ty(), outcome.cancelled, frame.options(), trace.is_some());
    {
        let mut progress: Progress<'_> = Progress::new(frame, heeded | marks::CONCURRENT, &mut outcome, trace);
        let mut lists: Lists<'_> = match steps::admit(frame.dispatcher(), &progress, &event, &mut room) {
            Ok(lists) => lists,
            Err(why) => {
                progress.refuse(event, why);
                return outcome;
            }
        };
        lists.unbind_from_thread();
        let mut merge: Merge<'_> = Merge::new();
        let mut turns: Turns<'_, '_> =
            Turns::of_lists(event, lists.main(), lists.of_targets(), &mut progress, &mut merge);
        while let Some(interruption) = async_call::take_plain_turns(&mut turns, &mut progress).await {
            let Some(entry) = turns.due(progress.heeded) else { break };
            if entry.has(marks::CONCURRENT) {
                run_group(&mut turns, &mut progress, entry).await;
                continue;
            }
            let (watch, mut turn) = (Watch::start(&progress), turns.take());
            let mut ending: Ending = steps::begin(&mut turn, &mut progress, interruption.into_reply(), put_off);
            if matches!(ending, Ok(Reply::Deferred)) {
                ending = AsyncCall::new(turn).await;
            }
            steps::end(&mut turns, &mut progress, entry, watch, ending);
        }
        progress.finish(turns.event(), Thread::with(Thread::nested_failures));
    }
    outcome
}

/// Leaves a turn that has to wait to an [`AsyncCall`].
fn put_off(_: &mut Turn<'_, '_>) -> Ending {
    Ok(Reply::Deferred)
}

/// Concurrent handlers run together if they follow each other, and this is equal.
fn group_of(entry: &Entry) -> (bool, Option<&str>) {
    (entry.info().priority() == Priority::Monitor, entry.info().channel())
}

/// Runs `first`, which is due, together with the others of its group.
async fn run_group<'a>(turns: &mut Turns<'_, 'a>, progress: &mut Progress<'a>, first: &'a Entry) {
    // A member that has failed and denies the action, to be heeded once no member reads the event.
    let mut denier: Option<&Entry> = None;
    let mut end = |progress: &mut Progress<'a>, entry: &'a Entry, watch: Option<Watch>, ending: Ending| {
        Watch::finish(watch, progress, entry.handler(), ending, |progress, reply| {
            if progress.count(entry.info(), reply) {
                denier.get_or_insert(entry);
            }
        });
    };
    let mut calls: Vec<(&Entry, Option<Watch>, AsyncCall<'_, 'a>)> = Vec::new();
    for mut turn in turns.take_group(progress.heeded, |entry| group_of(entry) == group_of(first)) {
        let (entry, watch) = (turn.entry(), Watch::start(progress));
        match steps::begin(&mut turn, progress, None, put_off) {
            Ok(Reply::Deferred) => calls.push((entry, watch, AsyncCall::new(turn))),
            ending => end(progress, entry, watch, ending),
        }
    }
    poll_fn(|cx| {
        calls.retain_mut(|(entry, watch, call)| {
            let Poll::Ready(ending) = Pin::new(call).poll(cx) else { return true };
            end(progress, entry, watch.take(), ending);
            false
        });
        if calls.is_empty() { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
    drop(calls);
    // The members share the frame, so there is no telling whose reason this is.
    progress.frame.take_reason();
    if let Some(denier) = denier {
        progress.credit(denier, turns.event(), true);
    }
}
