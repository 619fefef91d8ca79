//! The lock as one thread alone uses it: with plain loads and stores.
//!
//! Most listeners are only ever reached from one thread, and two atomic updates cost more than a small handler. So a
//! new lock is held exclusively on behalf of a *bias*, which the first thread to take it gets. That thread notes its
//! holds in a word of its own, and checks after each change of it that the bias is still its own.
//!
//! Any other user ends the bias, for good: it says so, runs the heavy fence, and lowers the hold on behalf of the bias
//! to what that word says. By the fences, either it sees the owner's latest hold, or the owner sees that the bias has
//! ended, and lowers that hold itself.

use super::contended::{Contended, admits, share};
use super::held::{HeldLocks, Mode};
use super::wait_graph;
use crate::publish::barrier;
use crate::support::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::support::sync::atomic::{AtomicU64, AtomicUsize};
use crate::support::sync::{Mutex, lock};
use crate::vocabulary::FailureKind;

/// In `owner`: no thread has the bias yet.
const UNCLAIMED: usize = 0;
/// In `owner`: the bias has ended.
const ENDED: usize = 1;
/// In `owner`: the bias has ended, and nothing is held on its behalf.
const GONE: usize = 2;

pub struct Lock {
    /// The thread that has the bias, or one of the constants. It changes only under `for_bias`.
    owner: AtomicUsize,
    /// The shares of the owner's holds. Only the owner writes it.
    owners_holds: AtomicU64,
    /// How `contended` is held on behalf of the bias.
    for_bias: Mutex<Option<Mode>>,
    pub(super) contended: Contended,
}

impl Lock {
    pub fn new() -> Self {
        wait_graph::prepare();
        Self {
            owner: AtomicUsize::new(UNCLAIMED),
            owners_holds: AtomicU64::new(0),
            for_bias: Mutex::new(Some(Mode::Exclusive)),
            contended: Contended::held(),
        }
    }

    /// Takes the lock, blocking the thread if need be.
    #[inline(always)]
    pub fn acquire<'a>(&'a self, held: &'a HeldLocks, mode: Mode) -> Result<Guard<'a>, FailureKind> {
        self.try_acquire(held, mode).map_or_else(|| self.wait(held, mode), Ok)
    }

    /// Takes the lock if that needs no waiting.
    #[inline(always)]
    pub fn try_acquire<'a>(&'a self, held: &'a HeldLocks, mode: Mode) -> Option<Guard<'a>> {
        self.try_acquire_as_owner(held, mode).ok().or_else(|| self.acquire_otherwise(held, mode))
    }

    /// Takes the lock, if this thread has the bias and may take it.
    #[inline(always)]
    pub fn try_acquire_as_owner<'a>(&'a self, held: &'a HeldLocks, mode: Mode) -> Result<Guard<'a>, NotTaken> {
        if self.owner.load(Relaxed) != held.thread() {
            return Err(NotTaken::NoBias);
        }
        // Saying that an exclusive hold has none before it saves a register.
        let holds: u64 = self.owners_holds.load(Relaxed);
        let earlier: u64 = if mode == Mode::Exclusive { 0 } else { holds };
        if holds != earlier || !admits(earlier, mode) {
            return Err(NotTaken::Busy);
        }
        self.owners_holds.store(earlier + share(mode), Release);
        barrier::light();
        if self.owner.load(Relaxed) != held.thread() {
            self.give_up_as_owner(held, earlier);
            return Err(NotTaken::Busy);
        }
        Ok(Guard { lock: self, held, mode, owners_earlier_holds: Some(earlier) })
    }

    #[cold]
    fn wait<'a>(&'a self, held: &'a HeldLocks, mode: Mode) -> Result<Guard<'a>, FailureKind> {
        self.contended.wait(held, mode)?;
        Ok(Guard { lock: self, held, mode, owners_earlier_holds: None })
    }

    #[inline(always)]
    fn release_as_owner(&self, held: &HeldLocks, earlier: u64) {
        self.owners_holds.store(earlier, Release);
        barrier::light();
        if self.owner.load(Relaxed) <= GONE {
            self.end_bias(held);
        }
    }

    #[cold]
    #[inline(never)]
    fn give_up_as_owner(&self, held: &HeldLocks, earlier: u64) {
        self.release_as_owner(held, earlier);
    }

    #[inline(never)]
    fn acquire_otherwise<'a>(&'a self, held: &'a HeldLocks, mode: Mode) -> Option<Guard<'a>> {
        match self.owner.load(Acquire) {
            GONE => {}
            // The owner has re-entered, which waiting will tell it.
            owner if owner == held.thread() => return None,
            UNCLAIMED if self.claim_bias(held) => return self.try_acquire(held, mode),
            _ => self.end_bias(held),
        }
        self.contended.try_take(mode).then(|| Guard { lock: self, held, mode, owners_earlier_holds: None })
    }

    #[cold]
    fn claim_bias(&self, held: &HeldLocks) -> bool {
        let _for_bias = lock(&self.for_bias);
        self.owner.compare_exchange(UNCLAIMED, held.thread(), Relaxed, Relaxed).is_ok()
    }

    /// Makes `contended` say how the lock is really held.
    #[inline]
    pub(super) fn share_with_others(&self, held: &HeldLocks) {
        if self.owner.load(Acquire) != GONE {
            self.end_bias(held);
        }
    }

    #[cold]
    #[inline(never)]
    fn end_bias(&self, held: &HeldLocks) {
        let mut for_bias = lock(&self.for_bias);
        let Some(mode) = *for_bias else { return };
        let owner: usize = self.owner.swap(ENDED, Relaxed);
        if owner > GONE && owner != held.thread() {
            barrier::heavy();
        }
        let holds: u64 = self.owners_holds.load(Acquire);
        if holds == 0 {
            *for_bias = None;
            self.contended.release_quietly(mode);
            self.owner.store(GONE, Release);
        } else if mode == Mode::Exclusive && admits(holds, Mode::Shared) {
            *for_bias = Some(Mode::Shared);
            self.contended.downgrade();
        } else {
            return;
        }
        drop(for_bias);
        self.contended.wake();
    }
}

/// Why a thread has not taken a lock under its bias.
pub enum NotTaken {
    NoBias,
    /// It holds the lock already, or another thread has ended the bias just now.
    Busy,
}

/// Shows that a lock is held for `'a`. One hold gives one at a time.
pub struct Proof<'a> {
    pub(super) lock: &'a Lock,
    pub(super) mode: Mode,
}

impl Proof<'_> {
    /// Whether it is `lock` that is held, and at least in this way.
    pub fn covers(&self, lock: &Lock, mode: Mode) -> bool {
        std::ptr::eq(self.lock, lock) && self.mode >= mode
    }
}

/// A hold on the lock, within one call on one thread.
pub struct Guard<'a> {
    lock: &'a Lock,
    held: &'a HeldLocks,
    mode: Mode,
    /// `Some` if the hold is the owner's, under the bias.
    owners_earlier_holds: Option<u64>,
}

impl Guard<'_> {
    /// Runs `body` as the holder, so that waits inside it know what they hold, and then lets go.
    #[inline(always)]
    pub fn run<R>(self, body: impl FnOnce(Proof<'_>) -> R) -> R {
        self.held
            .claims
            .with(self.lock.contended.claim(self.mode), |_| body(Proof { lock: self.lock, mode: self.mode }))
    }
}

impl Drop for Guard<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        match self.owners_earlier_holds {
            Some(earlier) => self.lock.release_as_owner(self.held, earlier),
            None => self.lock.contended.release(self.mode),
        }
    }
}
