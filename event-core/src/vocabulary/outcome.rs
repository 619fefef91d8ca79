//! How a fire ended.

use std::borrow::Cow;

use super::HandlerInfo;
use super::canceller::Canceller;

/// How a fire ended.
#[derive(Clone, Debug)]
pub struct Outcome {
    pub(crate) cancelled: bool,
    pub(crate) stopped: bool,
    pub(crate) refused: bool,
    pub(crate) failures: u32,
    pub(crate) nested_failures: u32,
    pub(crate) canceller: Option<Canceller>,
    /// There is none without a canceller.
    pub(crate) reason: Option<Cow<'static, str>>,
}

impl Outcome {
    #[inline(always)]
    pub(crate) const fn quiet(cancelled: bool) -> Self {
        Self {
            cancelled,
            stopped: false,
            refused: false,
            failures: 0,
            nested_failures: 0,
            canceller: None,
            reason: None,
        }
    }

    /// Moves it out field by field, and the reason only if there is one.
    #[inline(always)]
    pub(crate) fn take(&mut self) -> Self {
        let reason: Option<Cow<'static, str>> = if self.reason.is_some() { self.reason.take() } else { None };
        Self { canceller: self.canceller.take(), reason, ..*self }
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
        self.canceller.as_ref().map(Canceller::info)
    }

    /// The reason that the [`cancelled_by`](Self::cancelled_by) handler gave.
    pub fn cancel_reason(&self) -> Option<&str> {
        self.reason.as_deref()
    }
}
