//! The locks that the running chain of fires holds: a list threaded through the stack.
//!
//! A future adds its lock for the length of each poll, so the list follows the chain and not the thread.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ptr;

use crate::support::sync::local;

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

struct Node {
    /// A claim in one word: a lock's address is even.
    claim: usize,
    outer: *const Node,
}

local! {
    static INNERMOST: Cell<*const Node> = Cell::new(ptr::null());
}

/// Addresses differ between loom's runs of a model, and these numbers do not.
#[cfg(event_loom)]
pub(super) fn this_thread() -> usize {
    static LAST: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(8);
    local! { static NUMBER: usize = LAST.fetch_add(1, std::sync::atomic::Ordering::Relaxed); }
    NUMBER.with(|number| *number)
}

/// A number that no other running thread has. It is an address, and so not a small one. A thread that gets the number
/// of one that has ended also gets its memory, and so comes after all that it did.
#[cfg(not(event_loom))]
#[inline(always)]
pub(super) fn this_thread() -> usize {
    INNERMOST.with(|innermost| ptr::from_ref(innermost).addr())
}

/// Runs `body` with `claim` on the list.
#[inline(always)]
pub(super) fn with<R>(claim: Claim, body: impl FnOnce() -> R) -> R {
    struct Unlink<'a>(&'a Node);

    impl Drop for Unlink<'_> {
        #[inline(always)]
        fn drop(&mut self) {
            INNERMOST.with(|innermost| innermost.set(self.0.outer));
        }
    }

    let node = Node { claim: claim.lock | claim.mode as usize, outer: INNERMOST.with(Cell::get) };
    let _unlink = Unlink(&node);
    INNERMOST.with(|innermost| innermost.set(&raw const node));
    body()
}

/// Whether `test` holds for a claim on the list.
pub(super) fn any(mut test: impl FnMut(Claim) -> bool) -> bool {
    let mut next: *const Node = INNERMOST.with(Cell::get);
    // SAFETY: a node is on the list only while the `with` call that owns it is on this thread's stack.
    while let Some(node) = unsafe { next.as_ref() } {
        if test(Claim { lock: node.claim & !1, mode: if node.claim & 1 == 0 { Mode::Shared } else { Mode::Exclusive } })
        {
            return true;
        }
        next = node.outer;
    }
    false
}
