//! Per-handler timings.

use std::time::Duration;

use super::HandlerInfo;

/// One handler's figures while timing was on. Times include nested fires and waits for the listener's lock.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Timing {
    /// The handler.
    pub handler: HandlerInfo,
    /// How often it was called.
    pub calls: u64,
    /// How many of the calls failed.
    pub failures: u64,
    /// The time of all calls together.
    pub total: Duration,
    /// The longest call.
    pub worst: Duration,
}
