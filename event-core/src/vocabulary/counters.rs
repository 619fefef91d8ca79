//! The running figures of a handler, or of a plugin.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

/// Counts calls, their failures and their times.
#[derive(Debug, Default)]
pub struct Counters {
    calls: AtomicU64,
    failures: AtomicU64,
    total: AtomicU64,
    worst: AtomicU64,
}

/// Nanoseconds, saturating at 584 years.
pub(crate) fn nanos(time: Duration) -> u64 {
    u64::try_from(time.as_nanos()).unwrap_or(u64::MAX)
}

impl Counters {
    /// Books a call.
    pub fn add(&self, time: Duration, failed: bool) {
        self.calls.fetch_add(1, Relaxed);
        self.total.fetch_add(nanos(time), Relaxed);
        self.worst.fetch_max(nanos(time), Relaxed);
        if failed {
            self.add_failure();
        }
    }

    /// Books a failure apart from its call.
    pub fn add_failure(&self) {
        self.failures.fetch_add(1, Relaxed);
    }

    pub(crate) fn reset(&self) {
        for counter in [&self.calls, &self.failures, &self.total, &self.worst] {
            counter.store(0, Relaxed);
        }
    }

    /// The calls, the failures, the total time and the longest.
    pub fn read(&self) -> (u64, u64, Duration, Duration) {
        let [calls, failures, total, worst] =
            [&self.calls, &self.failures, &self.total, &self.worst].map(|counter| counter.load(Relaxed));
        (calls, failures, Duration::from_nanos(total), Duration::from_nanos(worst))
    }
}
