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

const INDEX_BITS: u32 = 5;

#[derive(Default)]
pub(crate) struct InfoCell {
    is_lent: AtomicBool,
    /// While the cell is lent, anyone may read this. While it is not, only its thread touches it.
    info: UnsafeCell<Option<HandlerInfo>>,
}

// SAFETY: see the fields.
unsafe impl Sync for InfoCell {}
// A panic cannot leave it half changed.
impl std::panic::RefUnwindSafe for InfoCell {}

/// One thread's cells. They are never freed, since an outcome may outlive its thread.
#[derive(Default)]
#[repr(align(128))]
struct Cells([InfoCell; 1 << INDEX_BITS]);

/// The cells of ended threads, which new threads reuse.
static UNUSED: Mutex<Vec<&'static Cells>> = Mutex::new(Vec::new());

struct AtExit;

impl Drop for AtExit {
    fn drop(&mut self) {
        UNUSED.lock().unwrap_or_else(PoisonError::into_inner).extend(CELLS.take());
    }
}

thread_local! {
    static CELLS: Cell<Option<&'static Cells>> = const { Cell::new(None) };
    static AT_EXIT: AtExit = const { AtExit };
}

pub(crate) enum Canceller {
    Lent(&'static InfoCell),
    /// Its cell was in use.
    Cloned(HandlerInfo),
}

impl Canceller {
    /// Gives this thread its cells, unless it has them or is ending.
    pub fn prepare_thread() {
        if CELLS.get().is_none() && AT_EXIT.try_with(|_| ()).is_ok() {
            let unused: Option<&Cells> = UNUSED.lock().unwrap_or_else(PoisonError::into_inner).pop();
            CELLS.set(Some(unused.unwrap_or_else(|| Box::leak(Box::default()))));
        }
    }

    #[inline(always)]
    pub fn new(handler: &HandlerInfo) -> Self {
        let index: u64 = (handler.address() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - INDEX_BITS);
        let cell: Option<&InfoCell> = CELLS.get().map(|cells| &cells.0[index as usize]);
        let Some(cell) = cell.filter(|cell| !cell.is_lent.load(Acquire)) else { return Self::Cloned(handler.clone()) };
        // SAFETY: the cell is this thread's, and is not lent.
        let info: &mut Option<HandlerInfo> = unsafe { &mut *cell.info.get() };
        if info.as_ref() != Some(handler) {
            std::hint::cold_path();
            *info = Some(handler.clone());
        }
        cell.is_lent.store(true, Relaxed);
        Self::Lent(cell)
    }

    #[inline]
    pub fn info(&self) -> &HandlerInfo {
        match self {
            // SAFETY: the cell is lent.
            Self::Lent(cell) => unsafe { &*cell.info.get() }.as_ref().expect("a cell is filled before it is lent"),
            Self::Cloned(handler) => handler,
        }
    }
}

impl Clone for Canceller {
    fn clone(&self) -> Self {
        Self::Cloned(self.info().clone())
    }
}

impl Drop for Canceller {
    #[inline]
    fn drop(&mut self) {
        if let Self::Lent(cell) = self {
            cell.is_lent.store(false, Release);
        }
    }
}

impl fmt::Debug for Canceller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.info().fmt(f)
    }
}
