//! The async fire.
//!
//! The future puts its frame on the thread for the length of each poll, so depth and held locks follow the chain of
//! fires wherever it is polled. It holds its list by reference count, so a suspended fire delays nothing else.

use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::ptr::NonNull;
use std::task::{Context, Poll, ready};

use super::call::Call;
use super::callable::Body;
use super::dispatcher::Dispatcher;
use super::event::AnyEvent;
use super::frame::Frame;
use super::handler::{Handler, Target};
use super::home::{self, Forwarded};
use super::list::{Counted, Cursor};
use super::pending::{Room, Storage};
use super::thread;
use crate::flow::Reply;
use crate::report::catch;
use crate::span::Span;
use crate::tally::{Manner, Tally};
use crate::{Event, FailureKind, Outcome, Priority};

/// The future of `fire_async`. It is `Send` when the event is.
///
/// Dropping it midway drops the running handler's future, releases that listener's lock and runs no more handlers.
/// If that future's destructor panics, the panic is written to standard error and goes no further.
#[must_use = "an async fire does nothing until it is awaited"]
pub struct FireFuture<'a, E> {
    walk: Walk<'a>,
    event: PhantomData<&'a mut E>,
}

// SAFETY: what the walk holds is the event, shared parts of the bus, and `Pending`s, which may go where the event goes.
unsafe impl<E: Send> Send for FireFuture<'_, E> {}
// SAFETY: a shared reference gives access to nothing.
unsafe impl<E: Sync> Sync for FireFuture<'_, E> {}

// Handlers' futures may use the event in their destructors. This makes the borrow checker see that.
impl<E> Drop for FireFuture<'_, E> {
    #[inline]
    fn drop(&mut self) {}
}

impl<E> fmt::Debug for FireFuture<'_, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FireFuture").finish_non_exhaustive()
    }
}

impl Dispatcher {
    /// Fires an event, awaiting async handlers.
    #[inline]
    pub fn fire_async<'a, E: Event>(&'a self, manner: Manner<'a>, event: &'a mut E) -> FireFuture<'a, E> {
        FireFuture { walk: Walk::new(self, manner, AnyEvent::new(event)), event: PhantomData }
    }
}

impl<E> Future for FireFuture<'_, E> {
    type Output = Outcome;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Outcome> {
        // SAFETY: the walk is never moved out.
        unsafe { self.map_unchecked_mut(|this| &mut this.walk) }.poll(cx)
    }
}

/// An async fire on behalf of a native plugin, whose own `Walk` may be laid out differently.
pub(super) fn forwarded<'a>(dispatcher: &'a Dispatcher, manner: Manner<'a>, event: AnyEvent<'a>) -> Forwarded<'a> {
    Box::pin(Walk::new(dispatcher, manner, event))
}

/// `run` borrows from `list`, `frame` and `storage`, under the name `'static`, so it is declared and dropped first.
struct Walk<'a> {
    /// In a native plugin, the host's walk, which does all the work.
    forwarded: Option<Forwarded<'a>>,
    run: Run<'a>,
    list: Option<Counted>,
    /// `None` until the first poll.
    span: Option<Span>,
    frame: Frame,
    /// For the future of the one call that is not concurrent.
    storage: Storage,
    finished: bool,
}

impl<'a> Walk<'a> {
    #[inline(always)]
    fn new(dispatcher: &'a Dispatcher, manner: Manner<'a>, event: AnyEvent<'a>) -> Self {
        // SAFETY: the walk borrows the dispatcher and the tag.
        let frame = unsafe { Frame::new(dispatcher, event.ty, manner.tag) };
        let forwarded =
            home::host().map(|home| (home.fire_async)(dispatcher, manner, event.retyped(home.translate(event.ty))));
        let tally = Tally::new(event, false, manner.start);
        let run = Run { call: None, group: Vec::new(), leader: None, denier: None, cursor: Cursor::empty(), tally };
        Self { forwarded, run, list: None, span: None, frame, storage: Storage::new(), finished: false }
    }
}

impl Future for Walk<'_> {
    type Output = Outcome;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Outcome> {
        // SAFETY: nothing below moves the frame or a call.
        let this = unsafe { self.get_unchecked_mut() };
        if let Some(forwarded) = &mut this.forwarded {
            return forwarded.as_mut().poll(cx);
        }
        // It stays set if this poll unwinds, after which the walk is in no state to go on.
        assert!(!std::mem::replace(&mut this.finished, true), "an async fire was polled after it ended");
        // SAFETY: the frame is pinned, and outlives `run`, which is all that keeps this reference.
        let frame: &'static Frame = unsafe { NonNull::from(&this.frame).as_ref() };
        // SAFETY: likewise.
        let storage: &'static Storage = unsafe { NonNull::from(&this.storage).as_ref() };
        let run = &mut this.run;
        let first = this.span.is_none();
        if first {
            let (source, offset) = frame.dispatcher().shared.table.find(frame.event());
            this.list = thread::reader().share(source);
            if let Some(list) = &this.list {
                // SAFETY: the list is that of the event at `offset`, and is kept until the cursor is done with.
                run.cursor =
                    unsafe { Cursor::new(NonNull::from(&**list).as_ref(), run.tally.event.address.add(offset)) };
            }
            run.tally.outcome.cancelled = run.tally.event.is_cancelled();
        }
        let span = this.span.get_or_insert_with(|| Span::fire(frame.event()));
        let progress = thread::within(frame, || {
            // SAFETY: `within` makes the frame the innermost.
            if first && let Err(limit) = unsafe { frame.check_depth() } {
                run.tally.refuse(frame, limit);
                return Poll::Ready(());
            }
            span.around(|| run.advance(frame, storage, span.is_recorded(), cx))
        });
        this.finished = progress.is_ready();
        ready!(progress);
        run.cursor = Cursor::empty();
        this.list = None;
        run.tally.close();
        Poll::Ready(run.tally.take())
    }
}

/// A walk's progress. It is pinned, for the sake of the calls.
struct Run<'a> {
    call: Option<Call>,
    /// The concurrent calls under way. Room for all is reserved first, so that they never move.
    group: Vec<Option<Call>>,
    /// The group's first handler.
    leader: Option<&'static Handler>,
    /// A member of the group that failed with `cancel_on_failure`, to be heeded once no member reads the event.
    denier: Option<&'static Handler>,
    cursor: Cursor<'static>,
    tally: Tally<'a>,
}

/// Why [`Run::run_direct`] stopped.
enum Direct {
    /// The next handler, if there is one, is not simple.
    Exhausted,
    Replied(&'static Handler, Reply),
    Suspended,
}

/// Polls the call in `slot`, if there is one, and empties the slot when it ends.
#[inline(always)]
fn poll_slot(
    slot: &mut Option<Call>,
    frame: &'static Frame,
    outcome: &Outcome,
    cx: &mut Context<'_>,
) -> Poll<Option<(&'static Handler, Reply)>> {
    let Some(call) = slot else { return Poll::Ready(None) };
    let handler = call.target.handler();
    // SAFETY: both kinds of slot stay in place, and a call is dropped where it is.
    let reply = ready!(unsafe { Pin::new_unchecked(call) }.poll(frame, outcome, cx));
    *slot = None;
    Poll::Ready(Some((handler, reply)))
}

impl Run<'_> {
    #[inline]
    fn advance(
        &mut self,
        frame: &'static Frame,
        storage: &'static Storage,
        traced: bool,
        cx: &mut Context<'_>,
    ) -> Poll<()> {
        loop {
            if let Some((handler, reply)) = ready!(poll_slot(&mut self.call, frame, &self.tally.outcome, cx)) {
                self.tally.settle(frame, handler, reply);
            }
            if let Some(leader) = self.leader {
                ready!(self.poll_group(leader, frame, cx));
            }
            if !(traced || self.tally.outcome.stopped || self.tally.start.is_some() || frame.dispatcher().is_timed()) {
                match self.run_direct(frame, storage, cx) {
                    Direct::Exhausted => {}
                    Direct::Replied(handler, reply) => {
                        self.tally.settle(frame, handler, reply);
                        continue;
                    }
                    Direct::Suspended => return Poll::Pending,
                }
            }
            let Some(target) = self.cursor.next() else { return Poll::Ready(()) };
            if target.handler().info().options().concurrent {
                self.start_group(target, frame);
            } else if let Some(reply) = self.begin(target, frame) {
                match reply {
                    Some(reply) => self.tally.settle(frame, target.handler(), reply),
                    // SAFETY: the storage is pinned with the walk, and no other call is under way.
                    None => self.call = Some(unsafe { Call::new(target, frame, Some(storage), None) }),
                }
            }
        }
    }

    /// Runs simple handlers, without a [`Call`] unless one suspends, until one has something to say.
    #[inline(always)]
    fn run_direct(&mut self, frame: &'static Frame, storage: &'static Storage, cx: &mut Context<'_>) -> Direct {
        let result = catch(|| {
            while let Some(target) = self.cursor.peek() {
                let handler = target.handler();
                let reply = match (handler.direct_async(), handler.direct()) {
                    (Some(_), _) if handler.ignore_cancelled && self.tally.event.is_cancelled() => Reply::QUIET,
                    (Some(thunk), _) => {
                        // SAFETY: a simple handler takes no lock, and no other call has the event or the storage.
                        let mut future =
                            unsafe { thunk(handler.state_address(), target.event, frame, Room::new(Some(storage))) };
                        let Poll::Ready(reply) = future.poll(cx) else {
                            // SAFETY: the storage goes with the future that is in it.
                            self.call = Some(unsafe { Call::new(target, frame, Some(storage), Some(future)) });
                            self.cursor.next();
                            return Direct::Suspended;
                        };
                        reply
                    }
                    // SAFETY: as above.
                    (None, Some(thunk)) => unsafe { thunk(handler.state_address(), target.event, frame) },
                    (None, None) => break,
                };
                let notable = reply.flags != 0
                    || frame.has_reason()
                    || self.tally.event.is_cancelled() != self.tally.outcome.cancelled;
                self.cursor.next();
                if notable {
                    return Direct::Replied(handler, reply);
                }
            }
            Direct::Exhausted
        });
        result.unwrap_or_else(|message| match self.cursor.next() {
            Some(target) => Direct::Replied(target.handler(), Reply::failed(FailureKind::Panic(message))),
            None => Direct::Exhausted,
        })
    }

    /// `None` if the handler is skipped; otherwise its reply, unless its turn needs a [`Call`].
    #[inline]
    fn begin(&self, target: Target<'static>, frame: &Frame) -> Option<Option<Reply>> {
        let handler = target.handler();
        if self.tally.skip(handler).is_some() {
            return None;
        }
        if let Some(result) = target.filtered() {
            return result.ok().map(Some);
        }
        let may_wait =
            matches!(handler.code.body, Body::Async(_)) || (target.runs_in_place() && handler.lock().is_some());
        Some((!may_wait).then(|| target.call(frame, &self.tally.outcome)))
    }

    /// Starts `first` and the concurrent handlers of its channel that follow it. `Handler::new` saw to it that all of
    /// them only read the event.
    fn start_group(&mut self, first: Target<'static>, frame: &Frame) {
        let leader = first.handler();
        let key = |handler: &'static Handler| {
            let info = handler.info();
            (info.options().concurrent, info.priority() == Priority::Monitor, info.channel())
        };
        let size = 1 + self.cursor.upcoming().take_while(|handler| key(handler) == key(leader)).count();
        self.leader = Some(leader);
        self.group = leader.spare.take();
        self.group.reserve(size);
        let mut next = Some(first);
        for _ in 0..size {
            let Some(target) = next.take().or_else(|| self.cursor.next()) else { break };
            match self.begin(target, frame) {
                None => {}
                Some(Some(reply)) => self.count(frame, target.handler(), reply),
                // SAFETY: it is given neither storage nor a future.
                Some(None) => self.group.push(Some(unsafe { Call::new(target, frame, None, None) })),
            }
        }
    }

    fn count(&mut self, frame: &Frame, handler: &'static Handler, reply: Reply) {
        if self.tally.count(frame, handler, reply) {
            self.denier.get_or_insert(handler);
        }
    }

    fn poll_group(&mut self, leader: &Handler, frame: &'static Frame, cx: &mut Context<'_>) -> Poll<()> {
        for index in 0..self.group.len() {
            let slot = &mut self.group[index];
            // An earlier member may have unregistered this one before it got to start.
            if slot.as_ref().is_some_and(|call| !call.has_begun() && call.target.handler().is_removed()) {
                *slot = None;
            }
            if let Poll::Ready(Some((handler, reply))) = poll_slot(slot, frame, &self.tally.outcome, cx) {
                self.count(frame, handler, reply);
            }
        }
        if self.group.iter().any(Option::is_some) {
            return Poll::Pending;
        }
        self.leader = None;
        leader.spare.give_back(std::mem::take(&mut self.group));
        // The members share the frame, so there is no telling whose reason this is.
        frame.take_reason();
        if let Some(denier) = self.denier.take() {
            self.tally.event.cancel();
            self.tally.attribute(frame, denier);
        }
        Poll::Ready(())
    }
}
