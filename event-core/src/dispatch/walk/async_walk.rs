//! The async fire.
//!
//! The future puts its frame on the thread for the length of each poll, so depth and held locks follow the chain of
//! fires wherever it is polled. It holds its list by reference count, so a suspended fire delays nothing else.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::pin::Pin;
use std::ptr::NonNull;
use std::task::{Context, Poll, ready};

use super::async_call::AsyncCall;
use super::call;
use super::rules::{Ending, Gate, Tally};
use super::span::Span;
use super::turn::{Cursor, MergedTurns, Turn};
use super::watch::{self, Record, Watch};
use crate::dispatch::dispatcher::Dispatcher;
use crate::dispatch::erased_event::ErasedEvent;
use crate::dispatch::frame::{FireOptions, Frame};
use crate::dispatch::lists::marks::{self, Marks};
use crate::dispatch::lists::published_lists::Reached;
use crate::handler::{FutureBuffer, Handler, HandlerFuture};
use crate::support::catch;
use crate::vocabulary::{HandlerInfo, Outcome, Priority, Reply, Skip};

/// `progress` borrows from the fields after it, under the name `'static`, so it is declared and dropped first.
pub(crate) struct AsyncWalk<'a> {
    progress: Option<Progress>,
    lists: Reached<'static>,
    frame: Option<Frame>,
    buffer: FutureBuffer,
    outcome: Outcome,
    options: FireOptions<'a>,
    dispatcher: &'a Dispatcher,
    /// What the first poll starts with.
    input: Option<(ErasedEvent<'a>, Record<'a>)>,
    /// It stays set if a poll unwinds, after which the walk is in no state to go on.
    finished: bool,
}

/// # Safety
///
/// The result must not be used once `value` has moved, changed or been dropped.
unsafe fn extend<T>(value: &T) -> &'static T {
    // SAFETY: promised by the caller.
    unsafe { NonNull::from(value).as_ref() }
}

impl<'a> AsyncWalk<'a> {
    #[inline(always)]
    pub fn new(
        dispatcher: &'a Dispatcher,
        event: ErasedEvent<'a>,
        options: FireOptions<'a>,
        trace: Record<'a>,
    ) -> Self {
        let input = Some((event, trace));
        Self {
            progress: None,
            lists: Reached::default(),
            frame: None,
            buffer: FutureBuffer::new(),
            outcome: Outcome::quiet(false),
            options,
            dispatcher,
            input,
            finished: false,
        }
    }

    /// `frame` is this walk's, and the innermost.
    #[inline(always)]
    fn start(&mut self, frame: &'static Frame, event: ErasedEvent<'a>, trace: Record<'a>, is_nested: bool) {
        let (ty, address) = (event.ty, event.address);
        self.outcome.cancelled = event.is_cancelled();
        let gate: Gate<'_> = Gate::new(&self.options, &event, self.outcome.cancelled, trace.is_some());
        let borrowed = (Tally::new(frame, gate, event, &mut self.outcome), trace, &self.buffer);
        // SAFETY: the event and the trace are borrowed for longer than `self` lives, and the rest is pinned in it.
        let (mut tally, trace, buffer): (Tally<'static>, Record<'static>, &'static FutureBuffer) =
            unsafe { std::mem::transmute(borrowed) };
        tally.admit(is_nested, &mut self.lists);
        self.lists.unbind_from_thread();
        // SAFETY: they are this fire's, and the lists are pinned and kept for longer than `progress`.
        let turns: MergedTurns<'static> = unsafe { MergedTurns::new(extend(&self.lists), address, frame) };
        self.progress = Some(Progress { call: None, group: None, turns, tally, trace, span: Span::fire(ty), buffer });
    }
}

impl Future for AsyncWalk<'_> {
    type Output = Outcome;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Outcome> {
        // SAFETY: nothing below moves the frame or the options.
        let this: &mut Self = unsafe { self.get_unchecked_mut() };
        assert!(!std::mem::replace(&mut this.finished, true), "an async fire was polled after it ended");
        if let Some((event, _)) = &this.input {
            // SAFETY: the options are pinned, and are dropped after the frame.
            this.frame = Some(unsafe { Frame::new(this.dispatcher, event.ty, &this.options) });
        }
        // SAFETY: the frame is pinned, and outlives `progress`, which is all that keeps this reference.
        let frame: &'static Frame = unsafe { extend(this.frame.as_ref().expect("the first poll makes it")) };
        let progress: Poll<()> = frame.enter(|is_nested| {
            if let Some((event, trace)) = this.input.take() {
                this.start(frame, event, trace, is_nested);
            }
            let progress: &mut Progress = this.progress.as_mut().expect("the first poll makes it");
            let _span = progress.span.clone().entered();
            progress.advance(cx).map(|()| watch::finish(&mut progress.tally, &mut progress.trace))
        });
        this.finished = progress.is_ready();
        ready!(progress);
        this.progress = None;
        this.lists = Reached::default();
        Poll::Ready(this.outcome.take())
    }
}

struct Progress {
    /// The turn that is suspended, unless that is a group's.
    call: Option<AsyncCall>,
    group: Option<Group>,
    turns: MergedTurns<'static>,
    tally: Tally<'static>,
    trace: Record<'static>,
    span: Span,
    buffer: &'static FutureBuffer,
}

/// Why [`Progress::take_quick_turns`] stopped at the turn that is due.
enum Pause {
    /// It has marks, or there is none.
    Marked,
    /// It has given this reply.
    Notable(Reply),
    /// Its future is pending; or is tied to this thread, and has not been polled.
    Future(HandlerFuture<'static>),
}

/// Concurrent handlers that are under way.
struct Group {
    calls: Vec<AsyncCall>,
    /// A member that failed and denies the action, to be heeded once no member reads the event.
    denier: Option<&'static Handler>,
}

thread_local! {
    /// The empty vector of the last group that ended here, which saves the next one an allocation.
    static UNUSED_CALLS: Cell<Vec<AsyncCall>> = const { Cell::new(Vec::new()) };
}

/// Handlers run together if they follow each other, and this is equal and `Some`.
fn group_of(handler: &HandlerInfo) -> Option<(bool, Option<&str>)> {
    handler.options().concurrent.then(|| (handler.priority() == Priority::Monitor, handler.channel()))
}

impl Progress {
    #[inline(always)]
    fn advance(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        loop {
            if let Some(call) = &mut self.call {
                let (ending, turn) = (ready!(call.poll(cx)), call.turn);
                let watch: Option<Watch> = call.watch.take();
                self.call = None;
                self.settle(turn, watch, ending);
            } else if self.group.is_some() {
                ready!(self.poll_group(cx));
            }
            let pause = catch(|| self.take_quick_turns(cx));
            let Some(turn) = self.turns.next() else { return Poll::Ready(()) };
            match pause.unwrap_or_else(|message| Pause::Notable(Reply::panicked(message))) {
                Pause::Notable(Reply::Busy) => self.call = Some(AsyncCall::new(turn, None, None)),
                Pause::Notable(reply) => self.settle(turn, None, Ok(reply)),
                Pause::Future(future) => {
                    turn.frame.grant_removal(turn.handler().info());
                    let was_polled: bool = future.is_send;
                    self.call = Some(AsyncCall::new(turn, Some(future), None));
                    if was_polled {
                        return Poll::Pending;
                    }
                }
                Pause::Marked if turn.handler().info().options().concurrent => self.start_group(turn),
                Pause::Marked => match self.begin(turn) {
                    (watch, Some(ending)) => self.settle(turn, watch, ending),
                    (watch, None) => self.call = Some(AsyncCall::new(turn, None, watch)),
                },
            }
        }
    }

    /// Takes the turns that end at once and have nothing to tell. If a handler panics, its turn is still due.
    #[inline(always)]
    fn take_quick_turns(&mut self, cx: &mut Context<'_>) -> Pause {
        let (frame, gate) = (self.tally.frame, self.tally.gate);
        while let Some(turn) = self.turns.peek() {
            let reply: Reply = match gate.marks_of(turn) {
                0 => turn.call_unmarked(),
                marks if marks & !marks::OF_TRAIT == marks::JUST_ASYNC => {
                    // SAFETY: it takes no lock, and no other future is in the pinned buffer.
                    let mut call: HandlerFuture<'static> = unsafe { turn.start(self.buffer.placement()) };
                    let progress: Poll<Reply> = if call.is_send { call.poll(cx) } else { Poll::Pending };
                    let Poll::Ready(reply) = progress else { return Pause::Future(call) };
                    frame.noting_requests(reply)
                }
                _ => break,
            };
            if let Some(reply) = gate.notable(reply) {
                return Pause::Notable(reply);
            }
            self.turns.advance();
        }
        Pause::Marked
    }

    /// Takes as much of a turn as needs no waiting. Without an ending, the rest is left to an [`AsyncCall`].
    fn begin(&mut self, turn: Turn<'static>) -> (Option<Watch>, Option<Ending>) {
        let (tally, handler) = (&mut self.tally, turn.handler().info());
        let marks: Marks = tally.gate.marks_of(turn);
        let watch: Option<Watch> = if marks & marks::WATCHED == 0 { None } else { Watch::start(tally, &self.trace) };
        let run = || {
            tally.skip(turn, marks).map_or(Ok(()), Err)?;
            // An async handler's span is its call's.
            let _span = (!handler.signature().is_async).then(|| Span::handler(handler).entered());
            Ok(call::without_waiting(tally, &turn, marks))
        };
        let ending: Option<Ending> = match catch(run).unwrap_or_else(|message| Ok(Reply::panicked(message))) {
            Ok(Reply::Busy) => None,
            Ok(Reply::Filtered) => Some(Err(Skip::Filtered)),
            ending => Some(ending),
        };
        (watch, ending)
    }

    fn settle(&mut self, turn: Turn<'static>, watch: Option<Watch>, ending: Ending) {
        let settle = |tally: &mut Tally<'static>, reply: Reply| tally.settle(turn, tally.frame.noting_requests(reply));
        Watch::finish(watch, &mut self.tally, &mut self.trace, turn.handler(), ending, settle);
    }

    /// Starts `first` and the others of its group. `Handler::new` saw to it that all of them only read the event.
    fn start_group(&mut self, first: Turn<'static>) {
        let mut group = Group { calls: UNUSED_CALLS.try_with(Cell::take).unwrap_or_default(), denier: None };
        let is_member = |turn: &Turn<'static>| group_of(turn.handler().info()) == group_of(first.handler().info());
        let mut next: Option<Turn<'static>> = Some(first);
        while let Some(turn) = next {
            match self.begin(turn) {
                (watch, Some(ending)) => {
                    count(&mut self.tally, &mut self.trace, &mut group.denier, turn, watch, ending)
                }
                (watch, None) => group.calls.push(AsyncCall::new(turn, None, watch)),
            }
            next = self.turns.peek().filter(is_member).and_then(|_| self.turns.next());
        }
        self.group = Some(group);
    }

    fn poll_group(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let Some(Group { calls, denier }) = &mut self.group else { return Poll::Ready(()) };
        calls.retain_mut(|call| {
            call.poll(cx)
                .map(|ending| count(&mut self.tally, &mut self.trace, denier, call.turn, call.watch.take(), ending))
                .is_pending()
        });
        if !calls.is_empty() {
            return Poll::Pending;
        }
        // The members share the frame, so there is no telling whose reason this is.
        self.tally.frame.take_reason();
        denier.inspect(|denier| self.tally.attribute(denier, true));
        let _ = UNUSED_CALLS.try_with(|unused| unused.set(std::mem::take(calls)));
        self.group = None;
        Poll::Ready(())
    }
}

/// Takes in how a group member's turn ended, while others may still be reading the event.
fn count(
    tally: &mut Tally<'static>,
    trace: &mut Record<'_>,
    denier: &mut Option<&'static Handler>,
    turn: Turn<'static>,
    watch: Option<Watch>,
    ending: Ending,
) {
    if Watch::finish(watch, tally, trace, turn.handler(), ending, |tally, reply| tally.count(turn.handler(), reply))
        == Some(true)
    {
        denier.get_or_insert(turn.handler());
    }
}
