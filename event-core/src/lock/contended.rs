//! The lock's state once several threads or futures use it, and the line of those who wait.

use std::collections::BTreeMap;
use std::sync::PoisonError;
use std::task::Waker;

use super::held::{Claim, HeldLocks, Mode};
use super::wait_graph::Waiter;
use crate::support::sync::atomic::AtomicU64;
use crate::support::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::support::sync::{Condvar, Mutex, lock};
use crate::vocabulary::FailureKind;

const WAITERS: u64 = 1;
const WRITER: u64 = 1 << 1;
/// Bits 2 to 32 count readers.
const READER: u64 = 1 << 2;
/// The bits from here up count the holders that are suspended.
const SUSPENDED: u64 = 1 << 33;

/// What a holder adds to the state.
#[inline(always)]
pub(super) fn share(mode: Mode) -> u64 {
    if mode == Mode::Exclusive { WRITER } else { READER }
}

/// Whether a lock in this state can be taken.
#[inline(always)]
pub(super) fn admits(state: u64, mode: Mode) -> bool {
    state & (if mode == Mode::Exclusive { !WAITERS } else { WRITER }) == 0
}

/// The futures that wait, by number. A release wakes all readers and the oldest writer.
#[derive(Default)]
struct Line {
    readers: BTreeMap<u64, Waker>,
    writers: BTreeMap<u64, Waker>,
    last_number: u64,
}

impl Line {
    fn of(&mut self, mode: Mode) -> &mut BTreeMap<u64, Waker> {
        if mode == Mode::Exclusive { &mut self.writers } else { &mut self.readers }
    }
}

pub(super) struct Contended {
    state: AtomicU64,
    line: Mutex<Line>,
    threads: Condvar,
}

impl Contended {
    /// A lock that its maker holds exclusively.
    pub fn held() -> Self {
        Self { state: AtomicU64::new(WRITER), line: Mutex::default(), threads: Condvar::new() }
    }

    #[inline(always)]
    pub fn claim(&self, mode: Mode) -> Claim {
        Claim { lock: std::ptr::from_ref(self).addr(), mode }
    }

    /// Takes the lock, or returns the state that stands in the way. With `wait`, that state has `WAITERS` set.
    #[inline]
    fn attempt(&self, mode: Mode, wait: bool) -> Result<(), u64> {
        let mut state: u64 = 0;
        loop {
            let free: bool = admits(state, mode);
            if !free && !wait {
                return Err(state);
            }
            let next: u64 = if free { state + share(mode) } else { state | WAITERS };
            match self.state.compare_exchange(state, next, Acquire, Relaxed) {
                Ok(_) if free => return Ok(()),
                Ok(_) => return Err(next),
                Err(actual) => state = actual,
            }
        }
    }

    #[inline]
    pub fn try_take(&self, mode: Mode) -> bool {
        self.attempt(mode, false).is_ok()
    }

    /// Blocks the thread until it has the lock.
    #[cold]
    pub fn wait(&self, held: &HeldLocks, mode: Mode) -> Result<(), FailureKind> {
        let _waiter: Waiter = Waiter::new(held, self.claim(mode))?;
        let mut line = lock(&self.line);
        loop {
            match self.attempt(mode, true) {
                Ok(()) => return Ok(()),
                // The suspended holder may need this very thread in order to finish.
                Err(state) if state >= SUSPENDED => return Err(FailureKind::Suspended),
                Err(_) => line = self.threads.wait(line).unwrap_or_else(PoisonError::into_inner),
            }
        }
    }

    /// Takes the lock, or else lines `waker` up under `number`, which is given out if it is `None`.
    pub fn take_or_line_up(&self, mode: Mode, number: &mut Option<u64>, waker: &Waker) -> bool {
        // A waker is other people's code, so it is cloned and dropped outside the mutex.
        let waker: Waker = waker.clone();
        let mut line = lock(&self.line);
        if self.attempt(mode, true).is_ok() {
            return true;
        }
        line.last_number += 1;
        let number: u64 = *number.get_or_insert(line.last_number);
        let replaced: Option<Waker> = line.of(mode).insert(number, waker);
        drop(line);
        drop(replaced);
        false
    }

    /// Takes a future out of the line. Returns whether it had been woken.
    pub fn leave_line(&self, mode: Mode, number: u64) -> bool {
        let waker: Option<Waker> = lock(&self.line).of(mode).remove(&number);
        waker.is_none()
    }

    #[inline]
    pub fn release(&self, mode: Mode) {
        if self.state.fetch_sub(share(mode), Release) == share(mode) | WAITERS {
            self.wake();
        }
    }

    /// Lets go. The caller then calls [`wake`](Self::wake).
    pub fn release_quietly(&self, mode: Mode) {
        self.state.fetch_sub(share(mode), Release);
    }

    /// Turns an exclusive hold into a shared one. The caller then calls [`wake`](Self::wake).
    pub fn downgrade(&self) {
        self.state.fetch_add(READER - WRITER, Release);
    }

    /// Says that a holder is waiting for something, and that blocked threads must not wait for it in turn.
    pub fn suspend(&self) {
        if self.state.fetch_add(SUSPENDED, Relaxed) & WAITERS != 0 {
            drop(lock(&self.line));
            self.threads.notify_all();
        }
    }

    /// Undoes [`suspend`](Self::suspend).
    pub fn resume(&self) {
        self.state.fetch_sub(SUSPENDED, Relaxed);
    }

    #[cold]
    pub fn wake(&self) {
        let mut line = lock(&self.line);
        let readers: BTreeMap<u64, Waker> = std::mem::take(&mut line.readers);
        let writer: Option<(u64, Waker)> = line.writers.pop_first();
        if line.writers.is_empty() {
            self.state.fetch_and(!WAITERS, Relaxed);
        }
        drop(line);
        self.threads.notify_all();
        writer.into_iter().chain(readers).for_each(|(_, waker)| waker.wake());
    }
}
