//! Counting the crashes of a plugin, across its instances.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use super::guest::Guest;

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

/// How often the instances of one package have crashed, since what crashed last has run to its end.
#[derive(Debug, Default)]
pub struct Crashes {
    count: AtomicU32,
    last: AtomicU64,
}

impl Crashes {
    /// Notes a call that did not crash.
    #[inline]
    pub fn survived(&self, culprit: Culprit) {
        if self.count.load(Relaxed) > 0 && self.last.load(Relaxed) == culprit.key() {
            self.count.store(0, Relaxed);
        }
    }

    /// Says that this instance cannot run any more. The plugin is loaded anew, unless it has crashed too often.
    pub fn crashed(&self, guest: &Guest, culprit: Culprit, reason: &str) {
        if matches!(culprit, Culprit::Hook | Culprit::Guard) {
            return guest.cx.host.stop(&format!("it crashed: {reason}"), true);
        }
        self.last.store(culprit.key(), Relaxed);
        let (count, limit): (u32, u32) = (self.count.fetch_add(1, Relaxed) + 1, guest.limits.failures);
        if count >= limit {
            // Whoever enables it again gives it a fresh start.
            self.count.store(0, Relaxed);
        }
        guest.cx.host.stop(&format!("crash {count} of at most {limit}: {reason}"), count < limit);
    }
}
