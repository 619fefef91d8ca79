//! A detached handler's call, on its way through the spawner.

use std::sync::Arc;

use super::span::Span;
use super::turn::{DetachedTurn, Turn};
use super::watch;
use crate::dispatch::{Dispatcher, FireOptions, Frame};
use crate::handler::Handler;
use crate::support::catch;
use crate::support::clock::Instant;
use crate::thread::{Nesting, Thread};
use crate::vocabulary::{EventType, Failure, FailureKind, HandlerInfo, Reply};

/// Hands the spawner a call of the turn's handler.
pub(super) fn spawn(turn: &mut Turn<'_, '_>) -> Reply {
    let frame: &Frame<'_> = turn.frame();
    let spawned: Result<Reply, String> = turn.detach().and_then(|turn| {
        let Some(spawner) = frame.dispatcher().spawner().get() else {
            return turn.end().map(|()| Reply::failed(FailureKind::NotSpawned));
        };
        // Made here, the span has the fire's as its parent.
        let span: Span = Span::handler(turn.handler().info());
        let (dispatcher, fired) = (frame.dispatcher().clone(), frame.event());
        let call = DetachedCall { dispatcher, fired, span, turn: Some(turn), has_run: false };
        spawner(Box::new(move || call.run())).map(|()| Reply::Continue)
    });
    spawned.unwrap_or_else(Reply::panicked)
}

struct DetachedCall {
    dispatcher: Dispatcher,
    fired: &'static EventType,
    span: Span,
    /// `None` only during `drop`.
    turn: Option<DetachedTurn>,
    has_run: bool,
}

impl DetachedCall {
    fn run(mut self) {
        self.has_run = true;
        let Some(turn) = &mut self.turn else { return };
        let handler: &Handler = &Arc::clone(turn.handler());
        let frame: Frame<'_> = Frame::new(&self.dispatcher, self.fired, &FireOptions::PLAIN);
        let _span = self.span.clone().entered();
        let mut call = |thread: &Thread| {
            let started: Option<Instant> = self.dispatcher.is_timed().then(Instant::now);
            let reply: Result<Reply, String> = catch(|| match handler.body().lock() {
                Some((lock, mode)) => match lock.acquire(&thread.locks, *mode) {
                    Ok(guard) => guard.run(|proof| turn.call(&frame, Some(proof))),
                    Err(kind) => Reply::failed(kind),
                },
                None => turn.call(&frame, None),
            });
            frame.grant_removal(handler.info());
            let reply: Reply = reply.unwrap_or_else(Reply::panicked);
            if let Some(started) = started {
                watch::book(&frame, handler, started.elapsed(), matches!(reply, Reply::Failed(_)));
            }
            if let Reply::Failed(failure) = reply {
                handler.info().book_failure();
                let (handler, event) = (Some(handler.info().clone()), Some(self.fired));
                self.dispatcher.reporter().report(&Failure { handler, event, ..*failure });
            }
        };
        Thread::with_fire(Nesting::new(self.dispatcher.address()), |thread, _, _| call(thread));
    }
}

impl Drop for DetachedCall {
    fn drop(&mut self) {
        let Some(turn) = self.turn.take() else { return };
        let handler: HandlerInfo = turn.handler().info().clone();
        let report = |kind: FailureKind| self.dispatcher.report(Some(self.fired), Some(&handler), kind);
        if !self.has_run {
            report(FailureKind::NotSpawned);
        }
        if let Err(message) = turn.end() {
            report(FailureKind::Panic(message));
        }
    }
}
