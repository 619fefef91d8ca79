//! Why a fire ended as it did, in two words and mostly without an allocation.
//!
//! Cloning the description of the handler that cancelled would have every thread that it cancels on write one reference
//! count, which also costs more than the rest of the fire. So each thread keeps a few descriptions in cells, and lends a
//! cell to one outcome at a time. Only that thread lends it, so plain loads and stores do.

#![allow(unsafe_code)]

use std::borrow::Cow;
use std::cell::{Cell, UnsafeCell};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Mutex, PoisonError};

use super::{Failure, HandlerInfo};
use crate::support::seldom;

const INDEX_BITS: u32 = 5;

#[derive(Clone, Default)]
pub(super) struct Details {
    pub canceller: Option<HandlerInfo>,
    /// There is none without a canceller.
    pub reason: Option<Cow<'static, str>>,
    /// Only boxed details have one.
    pub first_failure: Option<Box<Failure>>,
}

#[derive(Default)]
struct DetailsCell {
    is_lent: AtomicBool,
    details: UnsafeCell<Details>,
}

// SAFETY: a cell belongs to one `CancellerCells`, which is not `Sync`. That writes the details only after it has acquired
// `is_lent` as false, and the one `LentCell` that reads them releases `is_lent` when it is dropped.
unsafe impl Sync for DetailsCell {}
// A panic cannot leave it half changed.
impl std::panic::RefUnwindSafe for DetailsCell {}

pub(super) struct LentCell(&'static DetailsCell);

impl LentCell {
    fn details(&self) -> &Details {
        // SAFETY: nothing writes a cell while it is lent, and it is lent for as long as this value lives.
        unsafe { &*self.0.details.get() }
    }
}

impl Drop for LentCell {
    #[inline]
    fn drop(&mut self) {
        self.0.is_lent.store(false, Release);
    }
}

pub(super) enum Causes {
    Lent(LentCell),
    /// The canceller, if no cell was free.
    Canceller(HandlerInfo),
    Boxed(Box<Details>),
}

impl Causes {
    pub fn details(&self) -> Option<&Details> {
        match self {
            Self::Lent(cell) => Some(cell.details()),
            Self::Canceller(_) => None,
            Self::Boxed(details) => Some(details),
        }
    }

    pub fn to_details(&self) -> Details {
        self.details()
            .cloned()
            .unwrap_or_else(|| Details { canceller: self.canceller().cloned(), ..Details::default() })
    }

    pub fn canceller(&self) -> Option<&HandlerInfo> {
        if let Self::Canceller(handler) = self { Some(handler) } else { self.details()?.canceller.as_ref() }
    }
}

impl Clone for Causes {
    fn clone(&self) -> Self {
        match self.to_details() {
            Details { canceller: Some(handler), reason: None, first_failure: None } => Self::Canceller(handler),
            details => Self::Boxed(Box::new(details)),
        }
    }
}

/// One thread's cells. They are never freed, since an outcome may outlive its thread.
#[derive(Default)]
#[repr(align(128))]
struct Cells([DetailsCell; 1 << INDEX_BITS]);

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
    pub(super) fn causes(&self, canceller: &HandlerInfo, reason: Option<Cow<'static, str>>) -> Causes {
        let cells: &[DetailsCell] = self.0.get().map_or(&[], |cells| &cells.0);
        let usual: u64 = (canceller.address() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - INDEX_BITS);
        let is_free = |cell: &&DetailsCell| !cell.is_lent.load(Acquire);
        // Only a reason is worth a search.
        let free = cells
            .get(usual as usize)
            .filter(is_free)
            .or_else(|| reason.as_ref().and_then(|_| cells.iter().find(is_free)));
        let Some(cell) = free else {
            seldom();
            return match reason {
                None => Causes::Canceller(canceller.clone()),
                reason => {
                    Causes::Boxed(Box::new(Details { canceller: Some(canceller.clone()), reason, first_failure: None }))
                }
            };
        };
        // SAFETY: no other thread has these cells, and nothing reads this one, as it is not lent.
        let details: &mut Details = unsafe { &mut *cell.details.get() };
        if details.canceller.as_ref() != Some(canceller) || details.reason.is_some() || reason.is_some() {
            seldom();
            details.update(canceller, reason);
        }
        cell.is_lent.store(true, Relaxed);
        Causes::Lent(LentCell(cell))
    }
}

impl Details {
    #[inline(never)]
    fn update(&mut self, canceller: &HandlerInfo, reason: Option<Cow<'static, str>>) {
        if self.canceller.as_ref() != Some(canceller) {
            self.canceller = Some(canceller.clone());
        }
        self.reason = reason;
    }
}
