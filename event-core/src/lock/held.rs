//! The locks that the running chain of fires holds.
//!
//! A future adds its lock for the length of each poll, so the list follows the chain and not the thread.

use crate::support::Chain;

/// A way to hold a lock.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mode {
    Shared,
    Exclusive,
}

/// A lock, by address, and the way in which it is held or wanted.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Claim {
    pub lock: usize,
    pub mode: Mode,
}

impl Claim {
    pub fn conflicts(self, other: Self) -> bool {
        self.lock == other.lock && (self.mode == Mode::Exclusive || other.mode == Mode::Exclusive)
    }
}

/// There is one on each thread.
pub(crate) struct HeldLocks {
    pub(super) claims: Chain<Claim>,
    /// Addresses differ between loom's runs of a model, and these numbers do not.
    #[cfg(event_loom)]
    number: std::cell::OnceCell<usize>,
}

impl HeldLocks {
    pub const fn new() -> Self {
        Self {
            claims: Chain::new(),
            #[cfg(event_loom)]
            number: std::cell::OnceCell::new(),
        }
    }

    /// A number that no other running thread has. It is an address, and so not a small one. A thread that gets the
    /// number of one that has ended also gets its memory, and so comes after all that it did.
    #[cfg(not(event_loom))]
    #[inline(always)]
    pub(super) fn thread(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    #[cfg(event_loom)]
    pub(super) fn thread(&self) -> usize {
        static LAST: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(8);
        *self.number.get_or_init(|| LAST.fetch_add(1, std::sync::atomic::Ordering::Relaxed))
    }

    pub(super) fn conflict_with(&self, wanted: Claim) -> bool {
        self.claims.find_map(|held| held.conflicts(wanted).then_some(())).is_some()
    }
}
