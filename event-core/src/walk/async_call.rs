//! The turns of an async fire that may have to wait: for the listener's lock, for the handler's future, or for both.

#![allow(unsafe_code)]

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use super::progress::{Ending, Progress};
use super::span::Span;
use super::turn::{Interruption, Turn, Turns};
use crate::dispatch::Frame;
use crate::handler::{FutureBuffer, HandlerFuture, Placement};
use crate::lists::marks;
use crate::lock::{Proof, RevocableTicket, ThreadTie, Ticket};
use crate::support::{Escaped, catch, log};
use crate::thread::Thread;
use crate::vocabulary::{FailureKind, HandlerInfo, Reply};

/// [`Turns::take_plain_turns`], which here include those of async handlers that need nothing but to be awaited.
pub(super) async fn take_plain_turns<'a>(
    turns: &mut Turns<'_, 'a>,
    progress: &mut Progress<'a>,
) -> Option<Interruption> {
    let buffer: Pin<&mut FutureBuffer<128>> = pin!(FutureBuffer::new());
    let mut begun: Option<HandlerFuture<'a>> = None;
    let interruption: Option<Interruption> = poll_fn(|cx| {
        Poll::Ready(turns.take_plain_turns(progress, |mut turn| {
            if !turn.entry().has(marks::BARE_ASYNC) {
                return Reply::Deferred;
            }
            // SAFETY: the handler has no lock. Its future is dropped here, or else it ends the loop and is awaited below,
            // with the turn borrowed again. So it is the only one in the pinned buffer, and is dropped before that.
            let mut future: HandlerFuture<'a> = unsafe { turn.start(buffer.placement()) };
            match if future.is_send() { future.poll(cx) } else { Poll::Pending } {
                Poll::Ready(reply) => turn.frame().noting_requests(reply),
                Poll::Pending => {
                    begun = Some(future);
                    Reply::Deferred
                }
            }
        }))
    })
    .await;
    let Some(future) = begun else { return interruption };
    let mut call: AsyncCall<'_, 'a> = AsyncCall::new(turns.peek());
    (call.is_just_polled, call.future) = (future.is_send(), Some(future));
    Some(Interruption::Replied(call.await.unwrap_or(Reply::Filtered)))
}

/// A turn under way, whose filters have agreed. Once it is ready, it has let go of the event and the listener.
pub(super) struct AsyncCall<'t, 'a> {
    turn: Turn<'t, 'a>,
    /// Made once the lock is held, and dropped before that is let go.
    future: Option<HandlerFuture<'a>>,
    /// Where the future has to stay, if it is not `Send` or its handler is local.
    tie: Option<Box<ThreadTie>>,
    ticket: Option<Ticket>,
    /// Where the ticket is while the call is suspended inside a tied future.
    revocable: Option<RevocableTicket>,
    /// Whether the future was polled before this took it over, in the same poll of the fire.
    is_just_polled: bool,
    has_ended: bool,
    span: Span,
    #[cfg(feature = "tokio")]
    timer: Option<Pin<Box<tokio::time::Sleep>>>,
}

impl Future for AsyncCall<'_, '_> {
    type Output = Ending;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Ending> {
        let this: &mut Self = self.get_mut();
        assert!(!std::mem::replace(&mut this.has_ended, true), "a handler's call was polled after it ended");
        if !this.may_go_on() {
            return Poll::Ready(Ok(Reply::failed(FailureKind::WrongThread)));
        }
        let (frame, is_just_polled): (&Frame<'_>, bool) = (this.turn.frame(), std::mem::take(&mut this.is_just_polled));
        let progress = if is_just_polled { Ok(Poll::Pending) } else { frame.catch(|| this.poll_in_time(cx)) };
        frame.grant_removal(this.info());
        let ending: Ending = match progress {
            Ok(Poll::Ready(ending)) => ending,
            Ok(Poll::Pending) => return this.suspend(),
            Err(reply) => Ok(reply),
        };
        Poll::Ready(this.let_go().map_or_else(|message| Ok(Reply::panicked(message)), |()| ending))
    }
}

impl<'t, 'a> AsyncCall<'t, 'a> {
    /// The turn of a sync or an async handler.
    pub fn new(turn: Turn<'t, 'a>) -> Self {
        let lock = turn.entry().handler().body().lock();
        Self {
            future: None,
            tie: None,
            ticket: lock.map(|(lock, mode)| Thread::with(|thread| Ticket::new(&thread.locks, lock, *mode))),
            revocable: None,
            is_just_polled: false,
            has_ended: false,
            span: Span::handler(turn.entry().info()),
            #[cfg(feature = "tokio")]
            timer: None,
            turn,
        }
    }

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
    fn let_go(&mut self) -> Result<(), String> {
        let (future, mut ticket) = (self.future.take(), self.ticket.take());
        self.tie = None;
        // Its destructors may fire, and those fires must know what is held.
        let dropped = catch(|| holding(ticket.as_mut().filter(|_| future.is_some()), |_| drop(future)));
        drop(ticket);
        // A request from one of them must not be taken for that of the group's next member.
        self.turn.frame().grant_removal(self.info());
        dropped
    }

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

    fn poll_handler(&mut self, cx: &mut Context<'_>) -> Poll<Ending> {
        if let Some(ticket) = &mut self.ticket
            && let Err(kind) = ready!(Thread::with(|thread| ticket.poll(&thread.locks, cx.waker())))
        {
            return Poll::Ready(Ok(Reply::failed(kind)));
        }
        let _span = self.span.clone().entered();
        let Self { turn, future, tie, ticket, .. } = self;
        if let Some(skip) = turn.entry().withdrawal().filter(|_| future.is_none()) {
            return Poll::Ready(Err(skip));
        }
        let poll = |proof: Option<Proof<'_>>| {
            if future.is_none() && turn.entry().info().signature().is_async {
                // SAFETY: the call has the turn for as long as it has the future. It drops that before the ticket, which
                // holds the lock if there is one.
                *future = Some(unsafe { turn.start(Placement::HEAP) });
            }
            match future {
                None => Poll::Ready(turn.call_body(proof)),
                Some(future) if future.is_send() && !turn.entry().handler().body().is_local() => future.poll(cx),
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
    fn drop(&mut self) {
        if self.future.is_some() || self.revocable.is_some() {
            self.drop_midway();
        }
    }
}
