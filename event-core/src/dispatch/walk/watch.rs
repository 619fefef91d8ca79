//! Timing and tracing a handler's turn.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::rules::{Ending, Tally};
use crate::dispatch::frame::Frame;
use crate::handler::{Handler, nanos};
use crate::support::clock::Instant;
use crate::vocabulary::{FailureKind, Reply, Step, Trace};

/// The record of a traced fire, or `None` for any other.
pub(crate) type Record<'a> = Option<&'a mut Trace>;

/// A turn that is being timed or traced.
pub(super) struct Watch {
    started: Instant,
    cancelled_before: bool,
}

impl Watch {
    /// `None` if nobody wants to know.
    pub fn start(tally: &Tally<'_>, trace: &Record<'_>) -> Option<Self> {
        (trace.is_some() || is_timed(tally.frame))
            .then(|| Self { started: Instant::now(), cancelled_before: tally.gate.is_cancelled() })
    }

    /// Books the turn, has `settle` take in its ending, and adds it to the trace.
    pub fn finish<'a, R>(
        watch: Option<Self>,
        tally: &mut Tally<'a>,
        trace: &mut Record<'_>,
        handler: &Handler,
        ending: Ending,
        settle: impl FnOnce(&mut Tally<'a>, Reply) -> R,
    ) -> Option<R> {
        let Some(Self { started, cancelled_before }) = watch else {
            return ending.ok().map(|reply| settle(tally, reply));
        };
        let (time, skipped) = (started.elapsed(), ending.as_ref().err().copied());
        let failure: Option<&FailureKind> = if let Ok(Reply::Failed(kind)) = &ending { Some(kind) } else { None };
        // A detached handler is booked when it runs.
        if skipped.is_none() && !handler.info().signature().detached {
            book(tally.frame, handler, time, failure.is_some());
        }
        let failure: Option<FailureKind> = failure.filter(|_| trace.is_some()).cloned();
        let result: Option<R> = ending.ok().map(|reply| settle(tally, reply));
        if let Some(trace) = trace {
            let (handler, cancelled_after) = (handler.info().clone(), tally.gate.is_cancelled());
            trace.steps.push(Step { handler, skipped, cancelled_before, cancelled_after, failure, time });
        }
        result
    }
}

pub(super) fn is_timed(frame: &Frame) -> bool {
    frame.dispatcher().0.timed.load(Relaxed)
}

/// Adds a call to the handler's figures, if timing is on.
pub(super) fn book(frame: &Frame, handler: &Handler, time: Duration, failed: bool) {
    if is_timed(frame) {
        handler.counters.add(time, failed);
        if nanos(time) > frame.dispatcher().0.slow.load(Relaxed) {
            frame.report(Some(handler.info()), FailureKind::Slow(time));
        }
    }
}

/// Completes the fire's outcome, and its trace if it has one.
pub(super) fn finish(tally: &mut Tally<'_>, trace: &mut Record<'_>) {
    tally.finish();
    if let Some(trace) = trace {
        trace.outcome = tally.outcome().clone();
    }
}
