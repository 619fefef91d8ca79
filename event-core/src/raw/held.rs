//! The listener locks that the running chain of fires holds: a list threaded through the stack.
//!
//! A future adds its lock for the length of each poll, so the list follows the chain and not the thread.

use std::cell::Cell;
use std::ptr;

use crate::lock::Claim;
use crate::sync::local;

struct Held {
    claim: Claim,
    outer: *const Held,
}

local! {
    static INNERMOST: Cell<*const Held> = Cell::new(ptr::null());
}

/// Runs `body` with `claim` on the list.
#[inline]
pub(crate) fn with<R>(claim: Claim, body: impl FnOnce() -> R) -> R {
    struct Restore(*const Held);
    impl Drop for Restore {
        #[inline]
        fn drop(&mut self) {
            INNERMOST.with(|innermost| innermost.set(self.0));
        }
    }

    let held = Held { claim, outer: INNERMOST.with(Cell::get) };
    let _restore = Restore(held.outer);
    INNERMOST.with(|innermost| innermost.set(&raw const held));
    body()
}

/// Whether `test` holds for a claim on the list.
pub(crate) fn any(mut test: impl FnMut(Claim) -> bool) -> bool {
    let mut next = INNERMOST.with(Cell::get);
    // SAFETY: a node is on the list only while the `with` call that owns it is on this thread's stack.
    while let Some(held) = unsafe { next.as_ref() } {
        if test(held.claim) {
            return true;
        }
        next = held.outer;
    }
    false
}
