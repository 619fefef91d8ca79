//! Timing and tracing a handler's turn.

use std::time::Duration;

use super::progress::{Ending, Progress};
use crate::dispatch::Frame;
use crate::handler::Handler;
use crate::lists::marks;
use crate::support::clock::Instant;
use crate::vocabulary::{FailureKind, Reply, Skip, Step};

/// A turn that is being timed or traced.
pub(super) struct Watch {
    started: Instant,
    cancelled_before: bool,
}

impl Watch {
    /// `None` if nobody wants to know.
    #[inline]
    pub fn start(progress: &Progress<'_>) -> Option<Self> {
        let is_wanted: bool = progress.heeded & marks::WATCHED != 0
            && (progress.trace.is_some() || progress.frame.dispatcher().is_timed());
        is_wanted.then(|| Self { started: Instant::now(), cancelled_before: progress.is_cancelled() })
    }

    /// Books the turn, has `settle` take in its reply if it has one, and adds it to the trace.
    #[inline]
    pub fn finish<'a>(
        watch: Option<Self>,
        progress: &mut Progress<'a>,
        handler: &Handler,
        ending: Ending,
        settle: impl FnOnce(&mut Progress<'a>, Reply),
    ) {
        let step: Option<Step> = watch.and_then(|watch| watch.stop(progress, handler, &ending));
        if let Ok(reply) = ending {
            settle(progress, reply);
        }
        let cancelled_after: bool = progress.is_cancelled();
        if let (Some(step), Some(trace)) = (step, &mut progress.trace) {
            trace.steps.push(Step { cancelled_after, ..step });
        }
    }

    /// Gives the turn's step if the fire is traced.
    fn stop(self, progress: &Progress<'_>, handler: &Handler, ending: &Ending) -> Option<Step> {
        let time: Duration = self.started.elapsed();
        let failure: Option<&FailureKind> =
            if let Ok(Reply::Failed(failure)) = ending { Some(failure.kind()) } else { None };
        let skipped: Option<Skip> = match ending {
            Ok(Reply::Filtered) => Some(Skip::Filtered),
            Ok(_) => None,
            Err(skip) => Some(*skip),
        };
        // A detached handler is booked when it runs.
        if skipped.is_none() && !handler.info().signature().detached {
            book(progress.frame, handler, time, failure.is_some());
        }
        progress.trace.as_ref()?;
        let (handler, failure, cancelled_before) = (handler.info().clone(), failure.cloned(), self.cancelled_before);
        Some(Step { handler, skipped, cancelled_before, cancelled_after: cancelled_before, failure, time })
    }
}

/// Adds a call to the handler's figures, if timing is on.
pub(super) fn book(frame: &Frame<'_>, handler: &Handler, time: Duration, failed: bool) {
    if frame.dispatcher().is_timed() {
        handler.counters.add(time, failed);
        if let Some(account) = &handler.info().details().account {
            account.add(time, false);
        }
        if frame.dispatcher().is_slow(time) {
            frame.report(Some(handler.info()), FailureKind::Slow(time));
        }
    }
}
