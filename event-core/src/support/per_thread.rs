//! Keeping values for a thread at no cost: without a call to reach them, and without an allocation to stack them.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ptr;

/// What `key.with(body)` does. That is not inlined once `body` is large, and all that `body` captures then goes through
/// memory.
#[cfg(not(event_loom))]
#[inline(always)]
pub(crate) fn with_local<T, R>(key: &'static std::thread::LocalKey<T>, body: impl FnOnce(&T) -> R) -> R {
    let value: *const T = key.with(|value| ptr::from_ref(value));
    // SAFETY: the value was alive just now, and is destroyed only once this thread has returned from its current calls.
    body(unsafe { &*value })
}

#[cfg(event_loom)]
pub(crate) fn with_local<T, R>(key: &'static loom::thread::LocalKey<T>, body: impl FnOnce(&T) -> R) -> R {
    key.with(body)
}

/// A stack of values that lie in the frames of the calls that are under way. It points at the innermost, or is null.
pub(crate) struct Chain<T>(Cell<*const Link<T>>);

struct Link<T> {
    value: T,
    outer: *const Link<T>,
}

impl<T> Chain<T> {
    pub const fn new() -> Self {
        Self(Cell::new(ptr::null()))
    }

    /// Runs `body` with `value` as the innermost one.
    #[inline(always)]
    pub fn with<R>(&self, value: T, body: impl FnOnce(&T) -> R) -> R {
        struct Unlink<'a, T>(&'a Chain<T>, &'a Link<T>);

        impl<T> Drop for Unlink<'_, T> {
            #[inline(always)]
            fn drop(&mut self) {
                self.0.0.set(self.1.outer);
            }
        }

        let link = Link { value, outer: self.0.get() };
        let _unlink = Unlink(self, &link);
        self.0.set(&raw const link);
        body(&link.value)
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.0.get().is_null()
    }

    /// Shows `visit` the values from the inside out, until it gives an answer.
    #[inline]
    pub fn find_map<R>(&self, mut visit: impl FnMut(&T) -> Option<R>) -> Option<R> {
        let mut next: *const Link<T> = self.0.get();
        // SAFETY: a link is in the chain only while the call of `with` that owns it runs. The chain is not `Sync`, so
        // those calls are further up this thread's stack, and outlast this one.
        while let Some(link) = unsafe { next.as_ref() } {
            if let Some(answer) = visit(&link.value) {
                return Some(answer);
            }
            next = link.outer;
        }
        None
    }

    /// Shows `visit` all values, from the inside out.
    #[inline]
    pub fn for_each(&self, mut visit: impl FnMut(&T)) {
        self.find_map(|value| {
            visit(value);
            None::<()>
        });
    }
}
