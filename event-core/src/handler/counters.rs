//! A handler's figures while timing is on.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crate::vocabulary::{HandlerInfo, Timing};

#[derive(Default)]
pub(crate) struct Counters {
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
    pub fn add(&self, time: Duration, failed: bool) {
        self.calls.fetch_add(1, Relaxed);
        self.total.fetch_add(nanos(time), Relaxed);
        self.worst.fetch_max(nanos(time), Relaxed);
        if failed {
            self.failures.fetch_add(1, Relaxed);
        }
    }

    pub fn reset(&self) {
        for counter in [&self.calls, &self.failures, &self.total, &self.worst] {
            counter.store(0, Relaxed);
        }
    }

    pub fn read(&self, handler: HandlerInfo) -> Timing {
        Timing {
            handler,
            calls: self.calls.load(Relaxed),
            failures: self.failures.load(Relaxed),
            total: Duration::from_nanos(self.total.load(Relaxed)),
            worst: Duration::from_nanos(self.worst.load(Relaxed)),
        }
    }
}
