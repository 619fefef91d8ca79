//! A turn of an async fire that may have to wait: for the listener's lock, for the handler's future, or for both.

#![allow(unsafe_code)]

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use super::progress::Ending;
use super::span::Span;
use super::turn::Turn;
use crate::handler::{FutureBuffer, HandlerFuture, Placement};
use crate::lists::marks;
use crate::lock::{Proof, RevocableTicket, ThreadTie, Ticket};
use crate::support::{Escaped, catch, log};
use crate::thread::Thread;
use crate::vocabulary::{FailureKind, HandlerInfo, Reply, Skip};

/// A turn under way, whose filters have agreed. Once it is ready, it has let go of the event and the listener.
pub(super) struct AsyncCall<'t, 'a: 't> {
    turn: Turn<'t, 'a>,
    /// Made once the lock is held, and dropped before that is let go.
    future: Option<HandlerFuture<'t>>,
    /// Where the future has to stay, if it is not `Send`.
    tie: Option<Box<ThreadTie>>,
    ticket: Option<Ticket>,
    /// Where the ticket is while the call is suspended inside a tied future.
    revocable: Option<RevocableTicket>,
    has_ended: bool,
    span: Span,
    #[cfg(feature = "tokio")]
    timer: Option<Pin<Box<tokio::time::Sleep>>>,
    buffer: FutureBuffer<128>,
}

impl Future for AsyncCall<'_, '_> {
    type Output = Ending;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Ending> {
        // SAFETY: only the buffer has to stay in its place, and no method moves it.
        let this: &mut Self = unsafe { self.get_unchecked_mut() };
        assert!(!std::mem::replace(&mut this.has_ended, true), "a handler's call was polled after it ended");
        if !this.may_go_on() {
            return Poll::Ready(Ok(Reply::failed(FailureKind::WrongThread)));
        }
        let progress: Result<Poll<Ending>, String> = catch(|| this.poll_in_time(cx));
        this.turn.frame().grant_removal(this.info());
        let ending: Ending = match progress {
            Ok(Poll::Ready(ending)) => ending,
            Ok(Poll::Pending) => return this.suspend(),
            Err(message) => Ok(Reply::panicked(message)),
        };
        Poll::Ready(this.let_go().map_or_else(|message| Ok(Reply::panicked(message)), |()| ending))
    }
}

impl<'t, 'a> AsyncCall<'t, 'a> {
    /// The turn of a sync or an async handler.
    #[inline(always)]
    pub fn new(turn: Turn<'t, 'a>) -> Self {
        let lock = turn.entry().handler().body().lock();
        Self {
            future: None,
            tie: None,
            ticket: lock.map(|(lock, mode)| Thread::with(|thread| Ticket::new(&thread.locks, lock, *mode))),
            revocable: None,
            has_ended: false,
            span: Span::handler(turn.entry().info()),
            #[cfg(feature = "tokio")]
            timer: None,
            buffer: FutureBuffer::new(),
            turn,
        }
    }

    #[inline(always)]
    fn info(&self) -> &'a HandlerInfo {
        self.turn.entry().info()
    }

    fn suspend(&mut self) -> Poll<Ending> {
        self.ticket.iter_mut().for_each(Ticket::suspend);
        self.revocable = Thread::with(|thread| thread.tied_polls.make_revocable(&mut self.ticket));
        self.has_ended = false;
        Poll::Pending
    }

    /// Whether the future may be touched here and now. If not, it is leaked, and every lock is let go. Only a
    /// future that is tied or has a lock comes to that, and those are boxed.
    #[inline(always)]
    fn may_go_on(&mut self) -> bool {
        (self.revocable.is_none() && self.tie.is_none()) || self.reclaim_or_abandon()
    }

    #[inline(never)]
    fn reclaim_or_abandon(&mut self) -> bool {
        let mut was_revoked: bool = false;
        if let Some(revocable) = self.revocable.take() {
            self.ticket = revocable.take();
            was_revoked = self.ticket.is_none();
        }
        if !was_revoked && self.tie.as_ref().is_none_or(|tie| tie.is_on_its_thread()) {
            return true;
        }
        std::mem::forget(self.future.take());
        if let Some(tie) = self.tie.take() {
            tie.revoke_tickets();
        }
        self.ticket = None;
        false
    }

    /// Drops the future and then the lock. The error is the message of a panic.
    #[inline(always)]
    fn let_go(&mut self) -> Result<(), String> {
        let (future, mut ticket) = (self.future.take(), self.ticket.take());
        self.tie = None;
        // Its destructors may fire, and those fires must know what is held.
        catch(|| holding(ticket.as_mut().filter(|_| future.is_some()), |_| drop(future)))
    }

    #[inline(always)]
    fn poll_in_time(&mut self, cx: &mut Context<'_>) -> Poll<Ending> {
        #[cfg(feature = "tokio")]
        if let Some(limit) = self.info().options().timeout {
            let mut timer = self.timer.take().unwrap_or_else(|| Box::pin(tokio::time::sleep(limit)));
            if let Poll::Ready(ending) = self.poll_handler(cx) {
                return Poll::Ready(ending);
            }
            // Without `unconstrained`, a handler that uses up the task's budget on every poll would never time out.
            let progress: Poll<()> = std::pin::pin!(tokio::task::coop::unconstrained(timer.as_mut())).poll(cx);
            self.timer = Some(timer);
            return progress.map(|()| Ok(Reply::failed(FailureKind::TimedOut(limit))));
        }
        self.poll_handler(cx)
    }

    #[inline(always)]
    fn poll_handler(&mut self, cx: &mut Context<'_>) -> Poll<Ending> {
        if let Some(ticket) = &mut self.ticket
            && let Err(kind) = ready!(Thread::with(|thread| ticket.poll(&thread.locks, cx.waker())))
        {
            return Poll::Ready(Ok(Reply::failed(kind)));
        }
        let _span = self.span.clone().entered();
        let Self { turn, future, tie, ticket, buffer, .. } = self;
        if future.is_none() && turn.entry().has(marks::REMOVED) {
            return Poll::Ready(Err(Skip::Unregistered));
        }
        let poll = |proof: Option<Proof<'_>>| {
            if future.is_none() && turn.entry().info().signature().is_async {
                // SAFETY: the call is pinned, makes one future, and drops that before the buffer and the ticket, which
                // holds the lock if there is one. A future that may have to be leaked does not get the buffer.
                *future =
                    Some(unsafe { turn.start(if proof.is_none() { buffer.placement() } else { Placement::HEAP }) });
            }
            match future {
                None => Poll::Ready(turn.call_body(proof)),
                Some(future) if future.is_send => future.poll(cx),
                Some(future) => {
                    let tie: &mut ThreadTie = tie.get_or_insert_with(ThreadTie::to_this_thread);
                    Thread::with(|thread| tie.around(&thread.tied_polls, || future.poll(cx)))
                }
            }
        };
        holding(ticket.as_mut(), poll).map(Ok)
    }

    #[cold]
    fn drop_midway(&mut self) {
        if !self.may_go_on() {
            self.turn.frame().report(Some(self.info()), FailureKind::WrongThread);
        } else if let Err(message) = self.let_go() {
            // The panic stops here, since whoever drops the fire may be a native plugin.
            log(format_args!("handler {} panicked when dropped: {}", self.info(), Escaped(message)));
        }
    }
}

#[inline(always)]
fn holding<R>(ticket: Option<&mut Ticket>, body: impl FnOnce(Option<Proof<'_>>) -> R) -> R {
    match ticket {
        Some(ticket) => Thread::with(|thread| ticket.holding(&thread.locks, body)),
        None => body(None),
    }
}

impl Drop for AsyncCall<'_, '_> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.future.is_some() || self.revocable.is_some() {
            self.drop_midway();
        }
    }
}
