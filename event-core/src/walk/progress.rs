//! The rules of every kind of fire: whom to skip, and what a handler's reply does to the outcome.

use std::borrow::Cow;

use super::span;
use crate::dispatch::{ErasedEvent, FireOptions, Frame};
use crate::lists::marks::{self, Marks};
use crate::lists::{Entry, Refusal};
use crate::support::seldom;
use crate::thread::Thread;
use crate::vocabulary::{EventType, Failure, FailureKind, HandlerInfo, Outcome, Reply, Skip, Stage, Trace};

/// How a turn ended: with the handler's reply, or with why it was skipped.
pub(super) type Ending = Result<Reply, Skip>;

/// Why a fire is refused.
pub(super) enum NotAdmitted {
    TooDeep,
    LacksState,
    NoRoute(Box<Refusal>),
}

/// How a fire stands.
pub(super) struct Progress<'a> {
    pub frame: &'a Frame<'a>,
    /// The marks that matter now. They also say how the fire last saw the cancelled flag.
    pub heeded: Marks,
    outcome: &'a mut Outcome,
    pub trace: Option<&'a mut Trace>,
}

/// The marks that a fire heeds for its own reasons. Most of this is known where it is called, and so costs nothing.
#[inline(always)]
pub(crate) fn heeded_at_start(event: &EventType, cancelled: bool, options: &FireOptions<'_>, is_traced: bool) -> Marks {
    marks::when(cancelled, marks::IGNORES_CANCELLED)
        | marks::when(options.channel.is_some(), marks::IN_CHANNEL)
        | marks::when(is_traced || span::spans_may_be_wanted(), marks::WATCHED)
        | marks::when(event.flag.exists() && !event.flag.is_plain(), marks::ASKS_FOR_FLAG)
        | marks::when(event.state.is_some() && options.state.is_none(), marks::LACKS_STATE)
}

fn is_reached(handler: &HandlerInfo, channel: &str) -> bool {
    let stage: Option<&Stage> = handler.details().stage.as_deref();
    stage.is_some_and(|stage| stage.name == channel || stage.upstream.contains(channel))
}

impl<'a> Progress<'a> {
    /// `outcome` is a quiet one with the flag that the event came with, and `heeded` is from [`heeded_at_start`].
    #[inline(always)]
    pub fn new(frame: &'a Frame<'a>, heeded: Marks, outcome: &'a mut Outcome, trace: Option<&'a mut Trace>) -> Self {
        Self { frame, heeded: heeded | frame.dispatcher().heeded(), outcome, trace }
    }

    /// The flag as the fire last saw it.
    #[inline(always)]
    pub fn is_cancelled(&self) -> bool {
        self.heeded & marks::IGNORES_CANCELLED != 0
    }

    /// Reports that the fire cannot begin, and denies the action.
    #[cold]
    #[inline(never)]
    pub fn refuse(mut self, mut event: ErasedEvent<'_>, why: NotAdmitted) {
        let failure: Failure = match why {
            NotAdmitted::TooDeep => Failure::new(FailureKind::TooDeep(self.frame.dispatcher().max_depth())),
            NotAdmitted::LacksState => {
                Failure::new(FailureKind::NeedsState(event.ty().state_name().unwrap_or_default()))
            }
            NotAdmitted::NoRoute(refusal) => match *refusal {
                Refusal::WrongState(handler, state, _) => {
                    Failure { handler: Some(handler), ..Failure::new(FailureKind::WrongState(state)) }
                }
                _ => Failure::new(FailureKind::NoOrder),
            },
        };
        event.cancel();
        self.outcome.refused = true;
        self.count_failure(Box::new(failure));
        self.outcome(Thread::with(Thread::nested_failures));
        look_once_more(event, self.outcome, self.trace);
    }

    /// Why the handler is not to run, leaving its filters aside.
    #[inline]
    pub fn skip(&self, entry: &Entry) -> Option<Skip> {
        let marks: Marks = entry.marks() & self.heeded;
        let is_outside_channel = || self.frame.options().channel.is_some_and(|start| !is_reached(entry.info(), start));
        if let Some(skip) = entry.withdrawal() {
            Some(skip)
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
            Reply::Failed(failure) => return self.handler_failed(handler, failure),
        }
        false
    }

    #[cold]
    fn handler_failed(&mut self, handler: &HandlerInfo, mut failure: Box<Failure>) -> bool {
        let mut denies: bool = self.frame.dispatcher().denies_on_failure(handler);
        if let (FailureKind::Panic(message), false) = (&failure.kind, self.frame.dispatcher().catches_panics()) {
            // Its payload is gone if the panic was a native plugin's. If it cannot end the fire, it denies the action.
            self.frame.panicked(Box::new(message.clone()));
            denies = handler.has_a_say();
        }
        failure.handler = Some(handler.clone());
        handler.book_failure();
        failure.cancels = denies && self.frame.event().is_cancellable();
        self.count_failure(failure);
        denies
    }

    #[cold]
    fn count_failure(&mut self, mut failure: Box<Failure>) {
        failure.event = Some(self.frame.event());
        Thread::with(Thread::count_failure_in_outer_fires);
        self.frame.dispatcher().reporter().report(&failure);
        self.outcome.add_failure(failure);
    }

    /// Cancels the event if `deny` says so, credits the handler with what has happened to the flag, and grants what it
    /// has asked for.
    #[inline]
    pub fn credit(&mut self, entry: &Entry, mut event: ErasedEvent<'_>, deny: bool) {
        if deny {
            event.cancel();
        }
        if event.is_cancelled() != self.is_cancelled() {
            self.note_changed_flag(entry);
        }
        self.frame.grant_removal(entry.info());
        if let Some(reason) = self.frame.take_reason() {
            self.keep_reason(entry, reason);
        }
    }

    fn keep_reason(&mut self, entry: &Entry, reason: Cow<'static, str>) {
        let handler: &HandlerInfo = entry.info();
        let may_cancel: bool =
            (handler.has_a_say() && !handler.is_read_only()) || self.frame.dispatcher().denies_on_failure(handler);
        if self.is_cancelled() && may_cancel {
            Thread::with(|thread| self.outcome.set_canceller(&thread.cancellers, Some(handler), Some(reason)));
        }
    }

    /// Takes in that this handler has cancelled the event, or un-cancelled it.
    #[inline(always)]
    pub fn note_changed_flag(&mut self, entry: &Entry) {
        #[inline(never)]
        fn tell(outcome: &mut Outcome, entry: &Entry) {
            let canceller: Option<&HandlerInfo> = (!outcome.cancelled).then(|| entry.info());
            Thread::with(|thread| outcome.set_canceller(&thread.cancellers, canceller, None));
        }

        self.heeded ^= marks::IGNORES_CANCELLED;
        tell(self.outcome, entry);
    }

    /// The outcome so far.
    #[inline(always)]
    pub fn outcome(&mut self, nested_failures: u32) -> &Outcome {
        // A needless store would stall the caller's wider load of it.
        if nested_failures > 0 {
            seldom();
            self.outcome.nested_failures = nested_failures;
        }
        self.outcome
    }

    /// Completes the outcome, and the trace if there is one.
    #[inline(always)]
    pub fn finish(&mut self, event: ErasedEvent<'_>, nested_failures: u32) {
        self.outcome(nested_failures);
        if self.heeded & (marks::ASKS_FOR_FLAG | marks::WATCHED) != 0 {
            seldom();
            look_once_more(event, self.outcome, self.trace.take());
        }
    }
}

#[inline(never)]
fn look_once_more(event: ErasedEvent<'_>, outcome: &mut Outcome, trace: Option<&mut Trace>) {
    // A hand-written flag may have changed without a handler.
    outcome.cancelled = event.is_cancelled();
    if let Some(trace) = trace {
        trace.outcome = outcome.clone();
    }
}
