//! A detached handler's call, on its way through the spawner.

#![allow(unsafe_code)]

use std::ptr::NonNull;
use std::sync::Arc;

use super::span::Span;
use super::turn::Turn;
use super::watch;
use crate::dispatch::dispatcher::Dispatcher;
use crate::dispatch::frame::{FireOptions, Frame};
use crate::handler::{EventCopy, Handler};
use crate::support::catch;
use crate::support::clock::Instant;
use crate::vocabulary::{EventType, FailureKind, Reply};

/// Hands the spawner a call of the turn's handler.
pub(super) fn spawn(turn: Turn<'_>) -> Reply {
    let frame: &Frame = turn.frame;
    let spawned: Result<Reply, String> = turn.copy_event().expect("the handler is detached").and_then(|copy| {
        let Some(spawner) = frame.dispatcher().0.spawner.get() else {
            return (copy.drop)(copy.event).map(|()| Reply::failed(FailureKind::NotSpawned));
        };
        let (handler, dispatcher) = (turn.share_handler(), frame.dispatcher().clone());
        let call = DetachedCall { handler, dispatcher, fired: frame.event(), copy: Some(copy), has_run: false };
        spawner(Box::new(move || call.run())).map(|()| Reply::Continue)
    });
    spawned.unwrap_or_else(Reply::panicked)
}

struct DetachedCall {
    handler: Arc<Handler>,
    dispatcher: Dispatcher,
    fired: &'static EventType,
    /// `None` only during `drop`.
    copy: Option<EventCopy>,
    has_run: bool,
}

impl DetachedCall {
    fn run(mut self) {
        self.has_run = true;
        let (Some(copy), handler) = (&mut self.copy, &self.handler) else { return };
        let event = NonNull::from(&mut *copy.event).cast();
        // SAFETY: `self` outlives it.
        let frame: Frame = unsafe { Frame::new(&self.dispatcher, self.fired, &FireOptions::PLAIN) };
        // SAFETY: this is a clone of the handler's event. It is called below with the lock held, if there is one.
        let call = || unsafe { handler.call_body(event, frame.erased()) };
        frame.enter(|_| {
            let _span = Span::handler(handler.info()).entered();
            let started: Option<Instant> = watch::is_timed(&frame).then(Instant::now);
            let reply = catch(|| match &handler.lock {
                Some((lock, mode)) => lock.acquire(*mode).map_or_else(Reply::failed, |guard| guard.run(call)),
                None => call(),
            });
            frame.grant_removal(handler.info());
            let reply: Reply = reply.unwrap_or_else(Reply::panicked);
            started
                .inspect(|started| watch::book(&frame, handler, started.elapsed(), matches!(reply, Reply::Failed(_))));
            if let Reply::Failed(kind) = reply {
                frame.report(Some(handler.info()), *kind);
            }
        });
    }
}

impl Drop for DetachedCall {
    fn drop(&mut self) {
        let report = |kind: FailureKind| self.dispatcher.report(Some(self.fired), Some(self.handler.info()), kind);
        if !self.has_run {
            report(FailureKind::NotSpawned);
        }
        if let Some(Err(message)) = self.copy.take().map(|copy| (copy.drop)(copy.event)) {
            report(FailureKind::Panic(message));
        }
    }
}
