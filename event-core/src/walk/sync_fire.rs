//! The sync fire.

use super::progress::{Ending, Progress};
use super::span::Span;
use super::steps;
use super::turn::{Pause, Turn, Turns};
use super::watch::Watch;
use crate::dispatch::{Dispatcher, ErasedEvent, FireOptions, Frame};
use crate::lists::{Entry, Lists, Route, marks};
use crate::thread::{Nesting, Thread};
use crate::vocabulary::{FailureKind, Outcome, Reply, Skip, Trace};

/// Fires an event. `outcome` is a quiet one with the event's flag, and `own_route` saves a lookup if it is known.
#[inline(always)]
pub(crate) fn fire(
    dispatcher: &Dispatcher,
    own_route: Option<&Route>,
    event: ErasedEvent<'_>,
    options: &FireOptions<'_>,
    outcome: &mut Outcome,
    trace: Option<&mut Trace>,
) {
    let frame: Frame<'_> = Frame::new(dispatcher, event.ty(), options);
    let _span = Span::fire(event.ty()).entered();
    Thread::with(
        #[inline(always)]
        |thread| {
            let is_nested: bool = !thread.fires.is_empty();
            thread.fires.with(
                Nesting::new(dispatcher.address()),
                #[inline(always)]
                |nesting| {
                    let mut lists: Lists<'_> = Lists::new();
                    let admitted = steps::admit(thread, is_nested, &frame, &event, own_route, &mut lists);
                    let mut progress: Progress<'_> = Progress::new(&frame, outcome, trace);
                    let mut turns: Turns<'_> = Turns::new(event, &frame);
                    match admitted {
                        Ok(()) => turns.start(&lists, &mut progress.heeded),
                        Err(why) => progress.refuse(turns.event(), why),
                    }
                    loop {
                        match turns.take_plain_turns(&mut progress) {
                            Pause::Finished => break,
                            Pause::Marked => take_turn(&mut turns, &mut progress, None),
                            Pause::Replied(reply) => take_turn(&mut turns, &mut progress, Some(reply)),
                        }
                    }
                    progress.finish(turns.event(), nesting.failures.get());
                },
            );
        },
    );
}

/// Takes the turn that is due by all the rules, or the rest of it if it has given `reply`.
#[inline(never)]
fn take_turn<'a>(turns: &mut Turns<'a>, progress: &mut Progress<'a>, reply: Option<Reply>) {
    let Some(entry): Option<&Entry> = turns.due(progress.heeded) else { return };
    let watch: Option<Watch> = Watch::start(progress);
    let ending: Ending = steps::begin(&mut turns.take(), progress, reply, block);
    steps::end(turns, progress, entry, watch, ending);
}

/// A sync fire blocks for a lock, but cannot wait for a future.
#[cold]
fn block(turn: &mut Turn<'_, '_>) -> Ending {
    let entry: &Entry = turn.entry();
    let Some((lock, mode)) = entry.handler().body().lock().filter(|_| !entry.info().signature().is_async) else {
        return Ok(Reply::failed(FailureKind::NeedsAsync));
    };
    Thread::with(|thread| match lock.acquire(&thread.locks, *mode) {
        Ok(_) if entry.has(marks::REMOVED) => Err(Skip::Unregistered),
        Ok(guard) => Ok(guard.run(|proof| turn.call_body(Some(proof)))),
        Err(kind) => Ok(Reply::failed(kind)),
    })
}
