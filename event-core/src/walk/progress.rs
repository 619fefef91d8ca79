//! The rules of every kind of fire: whom to skip, and what a handler's reply does to the outcome.

use std::borrow::Cow;

use super::span;
use crate::dispatch::{ErasedEvent, Frame};
use crate::lists::Entry;
use crate::lists::marks::{self, Marks};
use crate::thread::Thread;
use crate::vocabulary::{FailureKind, HandlerInfo, Outcome, Reply, Skip, Stage, Trace};

/// How a turn ended: with the handler's reply, or with why it was skipped.
pub(super) type Ending = Result<Reply, Skip>;

/// How a fire stands.
pub(super) struct Progress<'a> {
    pub frame: &'a Frame<'a>,
    /// The marks that matter now. They also say how the fire last saw the cancelled flag.
    pub heeded: Marks,
    /// The handler that last changed the flag, until the outcome has been told of that.
    pub changed_flag: Option<&'a Entry>,
    outcome: &'a mut Outcome,
    pub trace: Option<&'a mut Trace>,
}

fn is_reached(handler: &HandlerInfo, channel: &str) -> bool {
    let stage: Option<&Stage> = handler.details().stage.as_deref();
    stage.is_some_and(|stage| stage.name == channel || stage.upstream.contains(channel))
}

impl<'a> Progress<'a> {
    /// `outcome` is a quiet one, with the flag that the event came with.
    #[inline(always)]
    pub fn new(frame: &'a Frame<'a>, outcome: &'a mut Outcome, trace: Option<&'a mut Trace>) -> Self {
        let heeded: Marks = frame.dispatcher().heeded()
            | marks::when(outcome.cancelled, marks::IGNORES_CANCELLED)
            | marks::when(frame.options().channel.is_some(), marks::IN_CHANNEL)
            | marks::when(trace.is_some() | span::spans_may_be_wanted(), marks::WATCHED)
            | marks::when(frame.event().cancellable & frame.event().flag_offset.is_none(), marks::ASKS_FOR_FLAG);
        Self { frame, heeded, changed_flag: None, outcome, trace }
    }

    /// The flag as the fire last saw it.
    #[inline(always)]
    pub fn is_cancelled(&self) -> bool {
        self.heeded & marks::IGNORES_CANCELLED != 0
    }

    /// Reports that the fire cannot begin, and denies the action.
    #[cold]
    pub fn refuse(&mut self, event: &mut ErasedEvent<'_>, why: FailureKind) {
        event.cancel();
        (self.outcome.refused, self.outcome.cancelled) = (true, event.is_cancelled());
        self.count_failure(None, why);
    }

    /// Why the handler is not to run, leaving its filters aside.
    #[inline]
    pub fn skip(&self, entry: &Entry) -> Option<Skip> {
        let marks: Marks = entry.marks() & self.heeded;
        let is_outside_channel = || self.frame.options().channel.is_some_and(|start| !is_reached(entry.info(), start));
        if marks & marks::REMOVED != 0 {
            Some(Skip::Unregistered)
        } else if marks & marks::IN_CHANNEL != 0 && is_outside_channel() {
            Some(Skip::Channel)
        } else if marks & marks::STOPPABLE != 0 {
            Some(Skip::Stopped)
        } else if marks & marks::IGNORES_CANCELLED != 0 {
            Some(Skip::Cancelled)
        } else {
            None
        }
    }

    /// Counts and reports a reply, without a look at the event. Returns whether that is to be cancelled for a failure.
    #[inline]
    pub fn count(&mut self, handler: &HandlerInfo, reply: Reply) -> bool {
        match reply {
            Reply::Continue | Reply::Requested | Reply::Filtered => {}
            Reply::Deferred => unreachable!("a walk completes such a turn"),
            Reply::Stop => (self.heeded, self.outcome.stopped) = (self.heeded | marks::STOPPABLE, true),
            Reply::Failed(kind) => {
                self.count_failure(Some(handler), *kind);
                return self.frame.dispatcher().denies_on_failure(handler);
            }
        }
        false
    }

    #[cold]
    fn count_failure(&mut self, handler: Option<&HandlerInfo>, kind: FailureKind) {
        self.outcome.failures += 1;
        Thread::with(Thread::count_failure_in_outer_fires);
        self.frame.report(handler, kind);
    }

    /// Cancels the event if `deny` says so, credits the handler with what has happened to the flag, and grants what it
    /// has asked for.
    #[inline]
    pub fn credit(&mut self, entry: &'a Entry, event: &mut ErasedEvent<'_>, deny: bool) {
        if deny {
            event.cancel();
        }
        if event.is_cancelled() != self.is_cancelled() {
            (self.heeded, self.changed_flag) = (self.heeded ^ marks::IGNORES_CANCELLED, Some(entry));
        }
        self.frame.grant_removal(entry.info());
        if let Some(reason) = self.frame.take_reason() {
            self.keep_reason(entry, reason);
        }
    }

    fn keep_reason(&mut self, entry: &'a Entry, reason: Cow<'static, str>) {
        let handler: &HandlerInfo = entry.info();
        let may_cancel: bool =
            (handler.has_a_say() && !handler.is_read_only()) || self.frame.dispatcher().denies_on_failure(handler);
        if self.is_cancelled() && may_cancel {
            self.changed_flag = None;
            self.name_canceller(entry, Some(reason));
        }
    }

    #[inline(always)]
    fn name_canceller(&mut self, entry: &Entry, reason: Option<Cow<'static, str>>) {
        self.outcome.cancelled = self.is_cancelled();
        let lend = || Thread::with(|thread| thread.cancellers.lend(entry.info()));
        self.outcome.set_canceller(self.outcome.cancelled.then(lend), reason);
    }

    /// The outcome so far.
    #[inline(always)]
    pub fn outcome(&mut self, nested_failures: u32) -> &Outcome {
        if let Some(entry) = self.changed_flag.take() {
            self.name_canceller(entry, None);
        }
        // A needless store would stall the caller's wider load of it.
        if nested_failures > 0 {
            self.outcome.nested_failures = nested_failures;
        }
        self.outcome
    }

    /// Completes the outcome, and the trace if there is one.
    #[inline(always)]
    pub fn finish(&mut self, event: &ErasedEvent<'_>, nested_failures: u32) {
        self.outcome(nested_failures);
        if self.heeded & (marks::ASKS_FOR_FLAG | marks::WATCHED) != 0 {
            self.look_once_more(event);
        }
    }

    #[inline(never)]
    fn look_once_more(&mut self, event: &ErasedEvent<'_>) {
        // A hand-written flag may have changed without a handler.
        self.outcome.cancelled = event.is_cancelled();
        if let Some(trace) = &mut self.trace {
            trace.outcome = self.outcome.clone();
        }
    }
}
