//! How a fire ended.

use std::borrow::Cow;

use crate::HandlerInfo;

/// How a fire ended.
#[derive(Clone, Debug)]
pub struct Outcome {
    pub(crate) cancelled: bool,
    pub(crate) stopped: bool,
    pub(crate) refused: bool,
    pub(crate) failures: u32,
    pub(crate) cancelled_by: Option<HandlerInfo>,
    pub(crate) reason: Option<Cow<'static, str>>,
}

impl Outcome {
    #[inline]
    pub(crate) const fn quiet(cancelled: bool) -> Self {
        Self { cancelled, stopped: false, refused: false, failures: 0, cancelled_by: None, reason: None }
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

    /// Whether the fire nested too deep, so that no handler ran.
    #[inline]
    pub fn is_refused(&self) -> bool {
        self.refused
    }

    /// How many handlers of this fire failed; 1 for a refused fire. Nested fires count their own.
    #[inline]
    pub fn failures(&self) -> usize {
        self.failures as usize
    }

    /// The handler that last set the cancelled flag, or gave a reason while it was set.
    ///
    /// `None` if the event is not cancelled, or was fired cancelled and stayed so.
    #[inline]
    pub fn cancelled_by(&self) -> Option<&HandlerInfo> {
        self.cancelled_by.as_ref()
    }

    /// The reason that the [`cancelled_by`](Self::cancelled_by) handler gave.
    pub fn cancel_reason(&self) -> Option<&str> {
        self.reason.as_deref()
    }
}
