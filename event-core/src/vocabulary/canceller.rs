//! An outcome's reference to the handler that cancelled.
//!
//! Cloning the handler's description would have every thread that it cancels on write one reference count, which also
//! costs more than the rest of the fire. So each thread keeps a few descriptions in cells, and lends a cell to one
//! outcome at a time. Only that thread lends it, so plain loads and stores do.

#![allow(unsafe_code)]

use std::cell::{Cell, UnsafeCell};
use std::fmt;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Mutex, PoisonError};

use super::HandlerInfo;
use crate::support::seldom;

const INDEX_BITS: u32 = 5;

#[derive(Default)]
struct InfoCell {
    is_lent: AtomicBool,
    /// While the cell is lent, anyone may read this. While it is not, only its thread touches it.
    info: UnsafeCell<Option<HandlerInfo>>,
}

// SAFETY: a cell belongs to one `CancellerCells`, which is not `Sync`. That writes `info` only after it has acquired
// `is_lent` as false, and the one `Canceller` that reads `info` releases `is_lent` when it is dropped.
unsafe impl Sync for InfoCell {}
// A panic cannot leave it half changed.
impl std::panic::RefUnwindSafe for InfoCell {}

/// One thread's cells. They are never freed, since an outcome may outlive its thread.
#[derive(Default)]
#[repr(align(128))]
struct Cells([InfoCell; 1 << INDEX_BITS]);

/// The cells of ended threads, which new threads reuse.
static UNUSED: Mutex<Vec<&'static Cells>> = Mutex::new(Vec::new());

/// The cells of one thread, once it has some.
pub(crate) struct CancellerCells(Cell<Option<&'static Cells>>);

impl CancellerCells {
    pub const fn new() -> Self {
        Self(Cell::new(None))
    }

    pub fn acquire(&self) {
        let unused: Option<&Cells> = UNUSED.lock().unwrap_or_else(PoisonError::into_inner).pop();
        self.0.set(Some(unused.unwrap_or_else(|| Box::leak(Box::default()))));
    }

    pub fn give_back(&self) {
        UNUSED.lock().unwrap_or_else(PoisonError::into_inner).extend(self.0.take());
    }

    #[inline(always)]
    pub fn lend(&self, handler: &HandlerInfo) -> Canceller {
        let index: u64 = (handler.address() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - INDEX_BITS);
        let cell: Option<&InfoCell> = self.0.get().map(|cells| &cells.0[index as usize]);
        let Some(cell) = cell.filter(|cell| !cell.is_lent.load(Acquire)) else {
            seldom();
            return Canceller(Reference::Cloned(handler.clone()));
        };
        // SAFETY: no other thread has these cells, and no `Canceller` reads this one, as it is not lent.
        let info: &mut Option<HandlerInfo> = unsafe { &mut *cell.info.get() };
        if info.as_ref() != Some(handler) {
            seldom();
            *info = Some(handler.clone());
        }
        cell.is_lent.store(true, Relaxed);
        Canceller(Reference::Lent(cell))
    }
}

pub(crate) struct Canceller(Reference);

enum Reference {
    Lent(&'static InfoCell),
    /// Its cell was in use.
    Cloned(HandlerInfo),
}

impl Canceller {
    #[inline]
    pub fn info(&self) -> &HandlerInfo {
        match &self.0 {
            // SAFETY: nothing writes a cell while it is lent, and it is lent for as long as this value lives.
            Reference::Lent(cell) => unsafe { &*cell.info.get() }.as_ref().expect("a cell is filled before it is lent"),
            Reference::Cloned(handler) => handler,
        }
    }
}

impl Clone for Canceller {
    fn clone(&self) -> Self {
        Self(Reference::Cloned(self.info().clone()))
    }
}

impl Drop for Canceller {
    #[inline]
    fn drop(&mut self) {
        if let Reference::Lent(cell) = self.0 {
            cell.is_lent.store(false, Release);
        }
    }
}

impl fmt::Debug for Canceller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.info().fmt(f)
    }
}
