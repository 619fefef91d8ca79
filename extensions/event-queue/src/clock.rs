//! Where a queue gets the time.

use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use crate::lock;

/// A queue's source of time.
pub trait Clock: Send + Sync + 'static {
    /// The time since some fixed moment, which never goes back. Delays, periods and budgets use it.
    fn elapsed(&self) -> Duration;

    /// The date and time. Cron schedules use it.
    fn now(&self) -> SystemTime;
}

// tokio's `Instant` is std's, except that it follows a paused test runtime.
#[cfg(not(feature = "tokio"))]
use std::time::Instant;
#[cfg(feature = "tokio")]
use tokio::time::Instant;

pub(crate) struct SystemClock(Instant);

impl SystemClock {
    pub fn new() -> Self {
        Self(Instant::now())
    }
}

impl Clock for SystemClock {
    fn elapsed(&self) -> Duration {
        self.0.elapsed()
    }

    fn now(&self) -> SystemTime {
        SystemTime::now()
    }
}

/// A clock that moves only when told to, for tests and for game time. Clones share one time.
#[derive(Clone, Debug)]
pub struct ManualClock(Arc<Mutex<(Duration, SystemTime)>>);

impl ManualClock {
    /// A clock that shows `now`.
    pub fn new(now: SystemTime) -> Self {
        Self(Arc::new(Mutex::new((Duration::ZERO, now))))
    }

    /// Lets time pass.
    pub fn advance(&self, time: Duration) {
        let mut clock = lock(&self.0);
        *clock = (clock.0 + time, clock.1 + time);
    }

    /// Sets the date and time, without any time passing.
    pub fn set(&self, now: SystemTime) {
        lock(&self.0).1 = now;
    }
}

impl Clock for ManualClock {
    fn elapsed(&self) -> Duration {
        lock(&self.0).0
    }

    fn now(&self) -> SystemTime {
        lock(&self.0).1
    }
}
