//! The rules of every kind of fire: whom to skip, and what a handler's reply does to the outcome.

use std::borrow::Cow;
use std::sync::atomic::Ordering::Relaxed;

use super::span;
use super::turn::Turn;
use crate::dispatch::erased_event::{ErasedEvent, Flag};
use crate::dispatch::frame::{FireOptions, Frame};
use crate::dispatch::lists::marks::{self, Marks};
use crate::dispatch::lists::published_lists::Reached;
use crate::handler::Handler;
use crate::vocabulary::{Canceller, FailureKind, HandlerInfo, Outcome, Reply, Skip, Stage};

/// How a turn ended: with the handler's reply, or with why it was skipped.
pub(super) type Ending = Result<Reply, Skip>;

/// Tells the turns that are a bare call from those that need the [`Tally`]. It fits two registers.
#[derive(Clone, Copy)]
pub(super) struct Gate<'a> {
    /// The marks that matter now.
    heeded: Marks,
    flag: Flag<'a>,
}

impl<'a> Gate<'a> {
    #[inline(always)]
    pub fn new(options: &FireOptions<'_>, event: &ErasedEvent<'a>, cancelled: bool, is_traced: bool) -> Self {
        let heeded: Marks = marks::ALWAYS_HEEDED
            | marks::when(cancelled, marks::IGNORES_CANCELLED)
            | marks::when(options.channel.is_some(), marks::IN_CHANNEL)
            | marks::when(is_traced || span::maybe_wanted(), marks::TRACED);
        Self { heeded, flag: event.flag() }
    }

    /// What there is to this turn besides a call.
    #[inline(always)]
    pub fn marks_of(self, turn: Turn<'_>) -> Marks {
        turn.marks() & self.heeded
    }

    /// The flag as the fire last saw it.
    #[inline(always)]
    pub fn is_cancelled(self) -> bool {
        self.heeded & marks::IGNORES_CANCELLED != 0
    }

    /// Whether the flag is known to be as the fire last saw it.
    #[inline(always)]
    pub fn flag_is_unchanged(self) -> bool {
        self.flag.is_surely(self.is_cancelled())
    }

    /// The reply of a turn that has just ended, unless there is nothing to take in.
    #[inline(always)]
    pub fn notable(self, reply: Reply) -> Option<Reply> {
        if matches!(reply, Reply::Continue | Reply::Filtered) && self.flag_is_unchanged() {
            // It owns nothing, which the compiler would find out only at run time.
            std::mem::forget(reply);
            return None;
        }
        std::hint::cold_path();
        Some(reply)
    }
}

/// How a fire stands.
pub(super) struct Tally<'a> {
    pub frame: &'a Frame,
    pub gate: Gate<'a>,
    event: ErasedEvent<'a>,
    /// The outcome so far, apart from the failures of nested fires.
    outcome: &'a mut Outcome,
}

fn is_reached(handler: &HandlerInfo, channel: &str) -> bool {
    let stage: Option<&Stage> = handler.details().stage.as_deref();
    stage.is_some_and(|stage| stage.name == channel || stage.upstream.contains(channel))
}

impl<'a> Tally<'a> {
    /// `outcome` is a quiet one that agrees with the gate.
    #[inline(always)]
    pub fn new(frame: &'a Frame, gate: Gate<'a>, event: ErasedEvent<'a>, outcome: &'a mut Outcome) -> Self {
        Self { frame, gate, event, outcome }
    }

    #[cold]
    pub fn refuse_as_too_deep(&mut self) {
        self.refuse(FailureKind::TooDeep(self.frame.dispatcher().0.max_depth.load(Relaxed)));
    }

    /// Puts the lists that the fire walks into the empty `lists`. There are none if it is refused.
    #[inline(always)]
    pub fn admit(&mut self, is_nested: bool, lists: &mut Reached<'a>) {
        let (frame, event) = (self.frame, &self.event);
        if is_nested && !frame.may_nest() {
            self.refuse_as_too_deep();
        } else if let Some(state) = event.ty.state.filter(|_| frame.options().state.is_none()) {
            self.refuse(FailureKind::NeedsState((state.name)()));
        } else if !frame.dispatcher().reach(event.ty, || event.targets(), lists) {
            self.refuse(FailureKind::NoOrder);
        }
    }

    /// Reports that the fire cannot begin, and denies the action.
    #[cold]
    fn refuse(&mut self, why: FailureKind) {
        self.event.cancel();
        self.outcome.refused = true;
        self.count_failure(None, why);
        self.finish();
    }

    /// Why the handler is not to run, leaving its filter aside.
    #[inline(always)]
    pub fn skip(&self, turn: Turn<'_>, marks: Marks) -> Option<Skip> {
        if marks & marks::SKIPPING == 0 {
            None
        } else if marks & marks::REMOVED != 0 {
            Some(Skip::Unregistered)
        } else if marks & marks::IN_CHANNEL != 0 && !self.channel_reaches(turn.handler()) {
            Some(Skip::Channel)
        } else if marks & marks::STOPPABLE != 0 {
            Some(Skip::Stopped)
        } else if marks & marks::IGNORES_CANCELLED != 0 {
            Some(Skip::Cancelled)
        } else {
            None
        }
    }

    #[inline(never)]
    fn channel_reaches(&self, handler: &Handler) -> bool {
        self.frame.options().channel.is_none_or(|channel| is_reached(handler.info(), channel))
    }

    /// Takes in what a handler did, when nothing else is looking at the event.
    #[inline(always)]
    pub fn settle(&mut self, turn: Turn<'_>, reply: Reply) {
        if let Some(reply) = self.gate.notable(reply) {
            self.settle_notable(turn.handler(), reply);
        }
    }

    /// [`settle`](Self::settle), for a turn that probably has something to tell.
    #[inline(never)]
    pub fn settle_notable(&mut self, handler: &Handler, reply: Reply) {
        let denies: bool = self.count(handler, reply);
        self.attribute(handler, denies);
    }

    /// Counts and reports a reply, without a look at the event. Returns whether that is to be cancelled for a failure.
    #[inline(always)]
    pub fn count(&mut self, handler: &Handler, reply: Reply) -> bool {
        match reply {
            Reply::Continue | Reply::Requested | Reply::Filtered => false,
            Reply::Busy => unreachable!("a walk waits for the lock instead"),
            Reply::Stop => {
                self.gate.heeded |= marks::STOPPABLE;
                self.outcome.stopped = true;
                false
            }
            Reply::Failed(kind) => self.fail(handler.info(), kind),
        }
    }

    #[cold]
    #[expect(clippy::boxed_local, reason = "unboxing is left to this cold function")]
    fn fail(&mut self, handler: &HandlerInfo, kind: Box<FailureKind>) -> bool {
        self.count_failure(Some(handler), *kind);
        self.frame.dispatcher().denies_on_failure(handler)
    }

    #[cold]
    fn count_failure(&mut self, handler: Option<&HandlerInfo>, kind: FailureKind) {
        self.outcome.failures += 1;
        self.frame.count_failure_in_outer_fires();
        self.frame.report(handler, kind);
    }

    /// Cancels the event if `deny` says so, and credits `handler` with what happened to the flag since the last call.
    #[inline(always)]
    pub fn attribute(&mut self, handler: &Handler, deny: bool) {
        if deny {
            self.event.cancel();
        }
        let (handler, cancelled): (&HandlerInfo, bool) = (handler.info(), self.event.read(self.gate.flag));
        if cancelled != self.gate.is_cancelled() {
            self.gate.heeded ^= marks::IGNORES_CANCELLED;
            self.outcome.cancelled = cancelled;
            (self.outcome.canceller, self.outcome.reason) = (None, None);
            self.outcome.canceller = cancelled.then(|| Canceller::new(handler));
        }
        if self.frame.has_request() {
            self.grant_requests(handler);
        }
    }

    #[inline(never)]
    fn grant_requests(&mut self, handler: &HandlerInfo) {
        self.frame.grant_removal(handler);
        let reason: Option<Cow<'static, str>> = self.frame.take_reason();
        if reason.is_some()
            && self.gate.is_cancelled()
            && ((handler.has_a_say() && !handler.is_read_only()) || self.frame.dispatcher().denies_on_failure(handler))
        {
            // The last one gives its cell back first.
            self.outcome.canceller = None;
            (self.outcome.canceller, self.outcome.reason) = (Some(Canceller::new(handler)), reason);
        }
    }

    /// The outcome so far.
    #[inline(always)]
    pub fn outcome(&mut self) -> &Outcome {
        // A needless store would stall the caller's wider load of it.
        if self.frame.nested_failures() > 0 {
            self.outcome.nested_failures = self.frame.nested_failures();
        }
        self.outcome
    }

    /// Completes the outcome. A hand-written flag may have changed without a handler.
    #[inline(always)]
    pub fn finish(&mut self) {
        self.outcome();
        if !self.gate.flag_is_unchanged() {
            self.outcome.cancelled = self.event.is_cancelled();
        }
    }
}
