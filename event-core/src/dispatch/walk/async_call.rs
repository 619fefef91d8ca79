//! A turn of an async fire that may have to wait: for the listener's lock, for the handler's future, or for both.

#![allow(unsafe_code)]

use std::task::{Context, Poll, ready};

use super::rules::Ending;
use super::span::Span;
use super::tether::{Deposit, Tether};
use super::turn::Turn;
use super::watch::Watch;
use crate::dispatch::lists::marks;
use crate::handler::{HandlerFuture, Placement};
use crate::lock::Ticket;
use crate::support::{Escaped, catch, log};
use crate::vocabulary::{FailureKind, Reply, Skip};

/// A turn under way. Its `'static` stands for the life of the fire that owns it.
pub(super) struct AsyncCall {
    pub turn: Turn<'static>,
    /// Made once the lock is held, and dropped before that is let go.
    future: Option<HandlerFuture<'static>>,
    /// Where the future has to stay, if it is not `Send`.
    tether: Option<Box<Tether>>,
    ticket: Option<Ticket>,
    /// Where the ticket is while the call is suspended inside a tied future.
    deposit: Option<Deposit>,
    pub watch: Option<Watch>,
    span: Span,
    #[cfg(feature = "tokio")]
    timer: Option<std::pin::Pin<Box<tokio::time::Sleep>>>,
}

impl AsyncCall {
    /// The turn of a sync or an async handler. `future` is its own, if it has begun
    /// and takes no lock.
    #[inline(always)]
    pub fn new(turn: Turn<'static>, future: Option<HandlerFuture<'static>>, watch: Option<Watch>) -> Self {
        Self {
            turn,
            future,
            tether: None,
            ticket: turn.handler().lock.as_ref().map(|(lock, mode)| Ticket::new(lock, *mode)),
            deposit: None,
            watch,
            span: Span::handler(turn.handler().info()),
            #[cfg(feature = "tokio")]
            timer: None,
        }
    }

    /// Once this is ready, the call has let go of the event and the listener, and must not be polled again.
    pub fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Ending> {
        if !self.may_go_on() {
            return Poll::Ready(Ok(Reply::failed(FailureKind::WrongThread)));
        }
        let progress: Result<Poll<Ending>, String> = catch(|| self.poll_in_time(cx));
        self.turn.frame.grant_removal(self.turn.handler().info());
        let ending: Ending = match progress {
            Ok(Poll::Ready(ending)) => ending,
            Ok(Poll::Pending) => {
                self.ticket.iter_mut().for_each(Ticket::suspend);
                self.deposit = Deposit::make(&mut self.ticket);
                return Poll::Pending;
            }
            Err(message) => Ok(Reply::panicked(message)),
        };
        Poll::Ready(self.let_go().map_or_else(|message| Ok(Reply::panicked(message)), |()| ending))
    }

    /// Whether the future may be touched here and now. If not, it is leaked, and every lock is let go. Only a
    /// future that is tied or has a lock comes to that, and those are boxed.
    #[inline(always)]
    fn may_go_on(&mut self) -> bool {
        (self.deposit.is_none() && self.tether.is_none()) || self.reclaim_or_abandon()
    }

    #[inline(never)]
    fn reclaim_or_abandon(&mut self) -> bool {
        let has_ticket: bool = self.deposit.take().is_none_or(|deposit| {
            self.ticket = deposit.take();
            self.ticket.is_some()
        });
        if has_ticket && self.tether.as_ref().is_none_or(|tether| tether.is_on_its_thread()) {
            return true;
        }
        std::mem::forget(self.future.take());
        self.tether.take().inspect(|tether| tether.cut());
        self.ticket = None;
        false
    }

    /// Drops the future and then the lock. The error is the message of a panic.
    #[inline(always)]
    fn let_go(&mut self) -> Result<(), String> {
        let (future, ticket) = (self.future.take(), self.ticket.take());
        self.tether = None;
        // Its destructors may fire, and those fires must know what is held.
        catch(|| holding(ticket.as_ref().filter(|_| future.is_some()), || drop(future)))
    }

    #[inline(always)]
    fn poll_in_time(&mut self, cx: &mut Context<'_>) -> Poll<Ending> {
        #[cfg(feature = "tokio")]
        if let Some(limit) = self.turn.handler().info().options().timeout {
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
            && let Err(kind) = ready!(ticket.poll(cx.waker()))
        {
            return Poll::Ready(Ok(Reply::failed(kind)));
        }
        let Self { turn, future, tether, ticket, .. } = self;
        if future.is_none() && turn.marks() & marks::REMOVED != 0 {
            return Poll::Ready(Err(Skip::Unregistered));
        }
        let poll = || {
            if future.is_none() && turn.handler().info().signature().is_async {
                // SAFETY: the ticket holds the lock, if there is one, and is dropped after the future.
                *future = Some(unsafe { turn.start(Placement::HEAP) });
            }
            let Some(future) = future else { return Poll::Ready(turn.call_holding(ticket.as_ref())) };
            if future.is_send {
                future.poll(cx)
            } else {
                tether.get_or_insert_with(Tether::to_this_thread).around(|| future.poll(cx))
            }
        };
        let _span = self.span.clone().entered();
        holding(ticket.as_ref(), poll).map(Ok)
    }

    #[cold]
    fn drop_midway(&mut self) {
        let handler = self.turn.handler().info();
        if !self.may_go_on() {
            self.turn.frame.report(Some(handler), FailureKind::WrongThread);
        } else if let Err(message) = self.let_go() {
            // The panic stops here, since whoever drops the fire may be a native plugin.
            log(format_args!("handler {handler} panicked when dropped: {}", Escaped(message)));
        }
    }
}

#[inline(always)]
fn holding<R>(ticket: Option<&Ticket>, body: impl FnOnce() -> R) -> R {
    match ticket {
        Some(ticket) => ticket.holding(body),
        None => body(),
    }
}

impl Drop for AsyncCall {
    #[inline(always)]
    fn drop(&mut self) {
        if self.future.is_some() || self.deposit.is_some() {
            self.drop_midway();
        }
    }
}
