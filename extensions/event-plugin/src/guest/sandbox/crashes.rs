//! Counting the crashes of a plugin, across its instances.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::guest::Guest;
use crate::base::lock;

const FORGOTTEN_AFTER: Duration = Duration::from_secs(10 * 60);

/// What a guest was asked to do, by the guest's own numbers.
#[derive(Clone, Copy, Debug)]
pub enum Culprit {
    /// A hook.
    Hook,
    /// A handler.
    Handler(u32),
    /// A handler whose failure cancels its event. Its crashes do not count.
    Guard,
    /// A timer.
    Timer(u32),
    /// A command.
    Command(u32),
}

impl Culprit {
    #[inline]
    fn key(self) -> u64 {
        match self {
            Self::Hook | Self::Guard => 0,
            Self::Handler(number) => 1 << 32 | u64::from(number),
            Self::Timer(number) => 2 << 32 | u64::from(number),
            Self::Command(number) => 3 << 32 | u64::from(number),
        }
    }
}

/// How often the instances of one package have crashed in a row. A row ends when what crashed last has run to its end. That
/// may never run again, like one player's handler, so a row also ends after some time without a crash.
#[derive(Debug, Default)]
pub struct Crashes {
    count: AtomicU32,
    last: AtomicU64,
    last_time: Mutex<Option<Instant>>,
}

impl Crashes {
    /// Notes a call that did not crash.
    #[inline]
    pub fn survived(&self, culprit: Culprit) {
        if self.count.load(Relaxed) > 0 && self.last.load(Relaxed) == culprit.key() {
            self.count.store(0, Relaxed);
        }
    }

    /// Notes a crash, and gives its number in the row.
    fn count(&self, culprit: Culprit, now: Instant) -> u32 {
        if lock(&self.last_time).replace(now).is_some_and(|last| now.duration_since(last) >= FORGOTTEN_AFTER) {
            self.count.store(0, Relaxed);
        }
        self.last.store(culprit.key(), Relaxed);
        self.count.fetch_add(1, Relaxed) + 1
    }

    /// Says that this instance cannot run any more. The plugin is loaded anew, unless it has crashed too often.
    pub fn crashed(&self, guest: &Guest, culprit: Culprit, reason: &str) {
        if matches!(culprit, Culprit::Hook | Culprit::Guard) {
            return guest.cx.host.stop(&format!("it crashed: {reason}"), true);
        }
        let (count, limit): (u32, u32) = (self.count(culprit, Instant::now()), guest.limits.failures);
        if count >= limit {
            // Whoever enables it again gives it a fresh start.
            self.count.store(0, Relaxed);
        }
        guest.cx.host.stop(&format!("crash {count} of at most {limit}: {reason}"), count < limit);
    }
}

#[test]
fn crashes_that_lie_far_apart_are_no_row() {
    let (crashes, start) = (Crashes::default(), Instant::now());
    let at = |minute: u32| crashes.count(Culprit::Handler(minute), start + minute * Duration::from_secs(60));
    assert_eq!([0, 9, 18, 28, 29].map(at), [1, 2, 3, 1, 2]);
}
