//! The dispatch rules that sync and async fires share: whom to skip, and what a reply does to the outcome.

use crate::flow::Reply;
use crate::raw::event::AnyEvent;
use crate::raw::frame::{Frame, Tag};
use crate::raw::handler::Handler;
use crate::{FailureKind, Outcome, Priority, Skip};

/// What sets a fire apart from a plain one.
#[derive(Clone, Copy)]
pub struct Manner<'a> {
    /// The channel that it starts at.
    pub start: Option<&'a str>,
    /// A value for its handlers to see.
    pub tag: Option<Tag<'a>>,
}

impl Manner<'_> {
    /// Nothing special.
    pub const PLAIN: Self = Self { start: None, tag: None };
}

/// A fire's outcome so far.
pub(crate) struct Tally<'a> {
    pub event: AnyEvent<'a>,
    pub outcome: Outcome,
    /// The channel that the fire started at.
    pub start: Option<&'a str>,
}

impl<'a> Tally<'a> {
    #[inline]
    pub fn new(event: AnyEvent<'a>, cancelled: bool, start: Option<&'a str>) -> Self {
        Self { event, outcome: Outcome::quiet(cancelled), start }
    }

    /// Reports that the fire nests too deep, and denies the action.
    #[cold]
    pub fn refuse(&mut self, frame: &Frame, limit: usize) {
        self.event.cancel();
        self.outcome.refused = true;
        self.outcome.failures = 1;
        frame.report(None, FailureKind::TooDeep(limit));
    }

    /// Why `handler` must not run now, leaving its filter aside.
    #[inline]
    pub fn skip(&self, handler: &Handler) -> Option<Skip> {
        let reached = |start: &str| {
            handler.info().event().is_none()
                || handler
                    .info()
                    .details()
                    .stage
                    .as_ref()
                    .is_some_and(|stage| stage.name == start || stage.upstream.contains(start))
        };
        if handler.is_removed() {
            Some(Skip::Unregistered)
        } else if self.start.is_some_and(|start| !reached(start)) {
            Some(Skip::Channel)
        } else if self.outcome.stopped && handler.info().priority() != Priority::Monitor {
            Some(Skip::Stopped)
        } else if handler.ignore_cancelled && self.event.is_cancelled() {
            Some(Skip::Cancelled)
        } else {
            None
        }
    }

    /// Takes in what a handler did, when nothing else is looking at the event.
    #[inline]
    pub fn settle(&mut self, frame: &Frame, handler: &Handler, reply: Reply) {
        if self.count(frame, handler, reply) {
            self.event.cancel();
        }
        self.attribute(frame, handler);
    }

    /// Counts and reports a reply. Returns whether the event is to be cancelled for a failure.
    #[inline]
    pub fn count(&mut self, frame: &Frame, handler: &Handler, reply: Reply) -> bool {
        self.outcome.stopped |= reply.flags & Reply::STOP != 0;
        let Some(failure) = reply.failure else { return false };
        self.outcome.failures += 1;
        frame.report(Some(handler.info()), *failure);
        handler.info().options().cancel_on_failure
    }

    /// Credits `handler` with whatever happened to the cancelled flag since the last call.
    #[inline(always)]
    pub fn attribute(&mut self, frame: &Frame, handler: &Handler) {
        let was_cancelled = std::mem::replace(&mut self.outcome.cancelled, self.event.is_cancelled());
        if self.outcome.cancelled != was_cancelled {
            self.outcome.cancelled_by = self.outcome.cancelled.then(|| handler.info().clone());
            self.outcome.reason = None;
        }
        if let Some(reason) = frame.take_reason().filter(|_| self.outcome.cancelled && !handler.only_observes()) {
            self.outcome.cancelled_by = Some(handler.info().clone());
            self.outcome.reason = Some(reason);
        }
    }

    /// Reads the flag one last time, for an event whose flag can change without a handler's `&mut`.
    #[inline]
    pub fn close(&mut self) {
        self.outcome.cancelled = self.event.is_cancelled();
    }

    #[inline(always)]
    pub fn take(&mut self) -> Outcome {
        Outcome { cancelled_by: self.outcome.cancelled_by.take(), reason: self.outcome.reason.take(), ..self.outcome }
    }
}
