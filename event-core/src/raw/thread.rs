//! What each thread keeps: its hazard record, and the innermost fire on its stack.

use std::cell::Cell;
use std::ptr;

use super::barrier;
use super::frame::Frame;
use super::hazard::{Reader, Record};
use crate::sync::local;

/// Stands for "no fire" on a thread that cannot take the inlined path: it has no record, or needs full fences.
const UNREADY: *const Frame = ptr::without_provenance(1);

struct Local {
    /// The innermost fire. Null means that there is none, that `record` is set and that the light fence is enough,
    /// so that one test admits a fire to the inlined path.
    top: Cell<*const Frame>,
    record: Cell<Option<&'static Record>>,
    fenced: Cell<bool>,
}

local! {
    static LOCAL: Local = Local { top: Cell::new(UNREADY), record: Cell::new(None), fenced: Cell::new(true) };
}

/// Whether this thread is set up and in no fire.
#[inline(always)]
pub(super) fn is_idle() -> bool {
    LOCAL.with(|local| local.top.get().is_null())
}

#[inline(always)]
pub(super) fn record() -> Option<&'static Record> {
    LOCAL.with(|local| local.record.get())
}

/// Sets the thread up if need be.
#[inline]
pub(super) fn reader() -> Reader {
    LOCAL.with(|local| {
        if local.top.get() == UNREADY || local.record.get().is_none() {
            set_up(local);
        }
        // SAFETY: `set_up` stored both, and `Exit` takes the record away before another thread can get it.
        unsafe { Reader::new(local.record.get(), local.fenced.get()) }
    })
}

#[cold]
fn set_up(local: &Local) {
    if local.record.get().is_none() && exit::arm() {
        let record = Record::take();
        local.fenced.set(!barrier::light_is_enough());
        local.record.set(Some(record));
    }
    if local.top.get() == UNREADY && local.record.get().is_some() && !local.fenced.get() {
        local.top.set(ptr::null());
    }
}

#[cfg(not(event_loom))]
mod exit {
    struct Exit;

    impl Drop for Exit {
        fn drop(&mut self) {
            super::LOCAL.with(|local| {
                local.top.set(super::UNREADY);
                if let Some(record) = local.record.take() {
                    record.give_back();
                }
            });
        }
    }

    thread_local!(static EXIT: Exit = const { Exit });

    /// Arranges for the record to be given back when the thread ends. `false` if that moment has passed.
    pub fn arm() -> bool {
        EXIT.try_with(|_| ()).is_ok()
    }
}

// loom runs thread-local destructors after a model's statics are gone.
#[cfg(event_loom)]
mod exit {
    pub fn arm() -> bool {
        true
    }
}

struct Restore(*const Frame);

impl Drop for Restore {
    #[inline(always)]
    fn drop(&mut self) {
        LOCAL.with(|local| local.top.set(self.0));
    }
}

/// Runs `body` with `frame` as the innermost fire.
#[inline(always)]
pub(super) fn within<R>(frame: &Frame, body: impl FnOnce() -> R) -> R {
    let outer = LOCAL.with(|local| local.top.replace(frame));
    let _restore = Restore(outer);
    frame.set_outer(if outer == UNREADY { ptr::null() } else { outer });
    body()
}

/// [`within`], for a thread that [`is_idle`] and a new frame.
#[inline(always)]
pub(super) fn outermost<R>(frame: &Frame, body: impl FnOnce() -> R) -> R {
    LOCAL.with(|local| local.top.set(frame));
    let _restore = Restore(ptr::null());
    body()
}
