//! Timing and tracing a handler's turn.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::frame::Frame;
use super::rules::{Ending, Tally};
use crate::handler::{Handler, nanos};
use crate::vocabulary::{FailureKind, Reply, Step};

/// The record of a traced fire, or `None` for any other.
pub(crate) type Steps<'a> = Option<&'a mut Vec<Step>>;

/// A turn that is being timed or traced.
pub(super) struct Watch {
    started: Instant,
    cancelled_before: bool,
}

impl Watch {
    /// `None` if nobody wants to know.
    pub fn start(tally: &Tally<'_>, steps: &Steps<'_>) -> Option<Self> {
        (steps.is_some() || is_timed(tally.frame))
            .then(|| Self { started: Instant::now(), cancelled_before: tally.gate.is_cancelled() })
    }

    /// Books the turn, has `settle` take in its ending, and adds it to the trace.
    pub fn finish<'a, R>(
        watch: Option<Self>,
        tally: &mut Tally<'a>,
        steps: &mut Steps<'_>,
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
        let failure: Option<FailureKind> = failure.filter(|_| steps.is_some()).cloned();
        let result: Option<R> = ending.ok().map(|reply| settle(tally, reply));
        if let Some(steps) = steps {
            let (handler, cancelled_after) = (handler.info().clone(), tally.gate.is_cancelled());
            steps.push(Step { handler, skipped, cancelled_before, cancelled_after, failure, time });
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
