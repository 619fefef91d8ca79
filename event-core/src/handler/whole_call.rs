//! A sync handler's whole call in one function: its filter, its lock and its body.
//!
//! The walk then treats every sync handler alike. These functions never wait: if the lock is taken they reply `Busy`,
//! and the walk waits in its own way.

#![allow(unsafe_code)]

use std::ptr::NonNull;

use super::bound::Handler;
use super::code::{Body, Pointer, SyncFn};
use crate::lock::Mode;
use crate::vocabulary::{FailureKind, Reply};

impl Handler {
    /// The function for a whole call, and what it takes first. Both are valid for as long as the handler is.
    pub(crate) fn whole_call(&self) -> (SyncFn, Pointer) {
        match (self.body, &self.filter, &self.lock) {
            (Body::Sync(function), None, None) => (function, self.listener.address),
            (_, Some(_), _) => (filter_and_call, NonNull::from(self).cast()),
            (_, None, _) => (self.locking_body.unwrap_or(lock_and_call), NonNull::from(self).cast()),
        }
    }

    /// Asks the filter, unless there is none or the body does that.
    ///
    /// # Safety
    ///
    /// As for a [`SyncFn`] of this handler.
    #[inline(always)]
    pub(crate) unsafe fn ask_filter(&self, event: Pointer, frame: Pointer) -> Reply {
        let Some((accepts, value)) = &self.filter else { return Reply::Continue };
        // SAFETY: `new` checked that the filter takes this value and the handler's event, and no lock.
        unsafe { accepts(value.address, event, frame) }
    }

    /// Calls the body alone.
    ///
    /// # Safety
    ///
    /// As for a [`SyncFn`] of this handler, and the caller holds its lock if it has one.
    #[inline(always)]
    pub(crate) unsafe fn call_body(&self, event: Pointer, frame: Pointer) -> Reply {
        let (Body::Sync(function) | Body::Detached(function, _)) = self.body else {
            return Reply::failed(FailureKind::NeedsAsync);
        };
        // SAFETY: `new` checked the listener's type.
        unsafe { function(self.listener.address, event, frame) }
    }
}

/// # Safety
///
/// As for a [`SyncFn`], but with the handler first. So it is for the next two.
unsafe fn filter_and_call(handler: Pointer, event: Pointer, frame: Pointer) -> Reply {
    // SAFETY: promised by the caller.
    unsafe {
        let this: &Handler = handler.cast().as_ref();
        match this.ask_filter(event, frame) {
            Reply::Continue if this.lock.is_none() => this.call_body(event, frame),
            Reply::Continue => this.locking_body.unwrap_or(lock_and_call)(handler, event, frame),
            other => other,
        }
    }
}

#[inline(never)]
unsafe fn lock_and_call(handler: Pointer, event: Pointer, frame: Pointer) -> Reply {
    // SAFETY: promised by the caller, and the body is called under its lock.
    unsafe {
        let this: &Handler = handler.cast().as_ref();
        let Some((lock, mode)) = &this.lock else { return this.call_body(event, frame) };
        lock.try_acquire(*mode).map_or(Reply::Busy, |guard| guard.run(|| this.call_body(event, frame)))
    }
}

/// What [`lock_and_call`] does, for a handler that is known to have this `body`, and a lock of this `mode`. If the lock's usual
/// thread calls it, it comes to a few instructions around the body.
#[inline(always)]
pub(crate) unsafe fn lock_and_call_known(
    body: SyncFn,
    mode: Mode,
    handler: Pointer,
    event: Pointer,
    frame: Pointer,
) -> Reply {
    // SAFETY: as above.
    unsafe {
        let this: &Handler = handler.cast().as_ref();
        let call = || body(this.listener.address, event, frame);
        let (lock, _) = this.lock.as_ref().unwrap_unchecked();
        lock.run_as_owner(mode, call).unwrap_or_else(|| lock_and_call(handler, event, frame))
    }
}
