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
use crate::vocabulary::{EventType, Failure, FailureKind, Reply};

/// Hands the spawner a call of the turn's handler.
pub(super) fn spawn(turn: &mut Turn<'_, '_>) -> Reply {
    let (frame, handler) = (turn.frame(), Arc::clone(turn.entry().handler()));
    let Some(spawner) = frame.dispatcher().spawner().get() else { return Reply::failed(FailureKind::NotSpawned) };
    let spawned: Result<(), String> = turn.detach().and_then(|turn| {
        let (dispatcher, fired) = (frame.dispatcher().clone(), frame.event());
        let call = DetachedCall { handler, dispatcher, fired, turn: Some(turn), has_run: false };
        spawner(Box::new(move || call.run()))
    });
    spawned.map_or_else(Reply::panicked, |()| Reply::Continue)
}

struct DetachedCall {
    handler: Arc<Handler>,
    dispatcher: Dispatcher,
    fired: &'static EventType,
    /// `None` only during `drop`.
    turn: Option<DetachedTurn>,
    has_run: bool,
}

impl DetachedCall {
    fn run(mut self) {
        self.has_run = true;
        let (Some(turn), handler) = (&mut self.turn, &self.handler) else { return };
        let frame: Frame<'_> = Frame::new(&self.dispatcher, self.fired, &FireOptions::PLAIN);
        let _span = Span::handler(handler.info()).entered();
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
                let (handler, event) = (Some(handler.info().clone()), Some(self.fired));
                self.dispatcher.reporter().report(&Failure { handler, event, ..*failure });
            }
        };
        Thread::with_fire(Nesting::new(self.dispatcher.address()), |thread, _, _| call(thread));
    }
}

impl Drop for DetachedCall {
    fn drop(&mut self) {
        let report = |kind: FailureKind| self.dispatcher.report(Some(self.fired), Some(self.handler.info()), kind);
        if !self.has_run {
            report(FailureKind::NotSpawned);
        }
        if let Some(Err(message)) = self.turn.take().map(DetachedTurn::end) {
            report(FailureKind::Panic(message));
        }
    }
}
