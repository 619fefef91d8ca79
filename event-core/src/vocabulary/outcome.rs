//! How a fire ended.

use std::borrow::Cow;
use std::fmt;
use std::mem::ManuallyDrop;

use super::causes::{CancellerCells, Causes, Details};
use super::{Failure, HandlerInfo};

/// How a fire ended.
#[derive(Clone)]
pub struct Outcome {
    pub(crate) cancelled: bool,
    pub(crate) stopped: bool,
    pub(crate) refused: bool,
    pub(crate) failures: u32,
    pub(crate) nested_failures: u32,
    /// One function drops this, so that each call of `fire` does not get a copy of the code for that.
    causes: ManuallyDrop<Option<Causes>>,
}

impl Outcome {
    #[inline(always)]
    pub(crate) const fn quiet(cancelled: bool) -> Self {
        let causes = ManuallyDrop::new(None);
        Self { cancelled, stopped: false, refused: false, failures: 0, nested_failures: 0, causes }
    }

    /// Says who has cancelled the event and why, or with `None` that it is no longer cancelled.
    #[inline(always)]
    pub(crate) fn set_canceller(
        &mut self,
        cells: &CancellerCells,
        canceller: Option<&HandlerInfo>,
        reason: Option<Cow<'static, str>>,
    ) {
        self.cancelled = canceller.is_some();
        if self.failures > 0 {
            return self.set_canceller_beside_failure(canceller, reason);
        }
        self.drop_causes();
        self.causes = ManuallyDrop::new(canceller.map(|canceller| cells.causes(canceller, reason)));
    }

    #[cold]
    fn set_canceller_beside_failure(&mut self, canceller: Option<&HandlerInfo>, reason: Option<Cow<'static, str>>) {
        if let Some(Causes::Boxed(details)) = &mut *self.causes {
            (details.canceller, details.reason) = (canceller.cloned(), reason);
        }
    }

    /// Counts a failure, and keeps it if it is the first. From then on, the causes are boxed.
    pub(crate) fn add_failure(&mut self, failure: Box<Failure>) {
        self.failures += 1;
        if self.failures == 1 {
            let details: Details = self.causes.as_ref().map(Causes::to_details).unwrap_or_default();
            *self.causes = Some(Causes::Boxed(Box::new(Details { first_failure: Some(failure), ..details })));
        }
    }

    #[inline(always)]
    fn drop_causes(&mut self) {
        #[inline(never)]
        fn drop_elsewhere(_: Causes) {}

        if let Some(causes) = self.causes.take() {
            drop_elsewhere(causes);
        }
    }

    /// Whether the event ended up cancelled. Always `false` for an event that cannot be cancelled.
    #[inline]
    pub fn is_cancelled(&self) -> bool {
        self.cancelled
    }

    /// Whether a handler returned [`Flow::Stop`](crate::Flow::Stop).
    #[inline]
    pub fn is_stopped(&self) -> bool {
        self.stopped
    }

    /// Whether the fire could not begin, so that no handler ran: it nested too deep, say.
    #[inline]
    pub fn is_refused(&self) -> bool {
        self.refused
    }

    /// How many handlers of this fire failed; 1 for a refused fire. Nested fires count their own.
    #[inline]
    pub fn failures(&self) -> usize {
        self.failures as usize
    }

    /// The first of those [`failures`](Self::failures), so that the caller can undo its action and say why. The error
    /// handler has been told of it too.
    pub fn first_failure(&self) -> Option<&Failure> {
        self.causes.as_ref()?.details()?.first_failure.as_deref()
    }

    /// The [`failures`](Self::failures) of all fires that ran inside this one, at any depth and on any bus.
    #[inline]
    pub fn nested_failures(&self) -> usize {
        self.nested_failures as usize
    }

    /// The handler that last set the cancelled flag, or gave a reason while it was set.
    ///
    /// `None` if the event is not cancelled, or was fired cancelled and stayed so.
    #[inline]
    pub fn cancelled_by(&self) -> Option<&HandlerInfo> {
        self.causes.as_ref()?.canceller()
    }

    /// The reason that the [`cancelled_by`](Self::cancelled_by) handler gave.
    pub fn cancel_reason(&self) -> Option<&str> {
        self.causes.as_ref()?.details()?.reason.as_deref()
    }
}

impl Drop for Outcome {
    #[inline(always)]
    fn drop(&mut self) {
        self.drop_causes();
    }
}

impl fmt::Debug for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Outcome")
            .field("cancelled", &self.cancelled)
            .field("stopped", &self.stopped)
            .field("refused", &self.refused)
            .field("failures", &self.failures)
            .field("nested_failures", &self.nested_failures)
            .field("canceller", &self.cancelled_by())
            .field("reason", &self.cancel_reason())
            .finish()
    }
}
