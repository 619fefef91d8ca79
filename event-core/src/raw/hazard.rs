//! Hazard pointers for handler lists.
//!
//! A fire writes the list that it walks into a slot of its thread's [`Record`], then checks that the list is still
//! published. A writer unpublishes a list, runs the heavy fence and looks at every slot; if the list is in one, it is
//! parked. A fire that ends clears its slot and again checks that the list is still published. By the fences, either
//! the writer saw the slot clear or the fire sees the change, and then the last such fire frees the parked list. So
//! a list goes as soon as nothing walks it, and a fire that met no change does only plain loads and stores.

use std::ptr::{self, NonNull};
use std::sync::Arc;

use super::barrier;
use super::list::{Counted, List};
use crate::sync::atomic::AtomicPtr;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{Mutex, global, lock};

/// Fires nested deeper than this protect their list by its reference count.
const SLOTS: usize = if cfg!(event_loom) { 2 } else { 15 };

/// Where an event's current list is published: null, or a pointer from `Arc::as_ptr` to a list that stays alive
/// until it has been replaced and passed to [`retire`].
pub(super) type Published = AtomicPtr<List>;

/// One thread's hazard slots, on cache lines of their own.
#[repr(align(128))]
pub(super) struct Record {
    slots: [AtomicPtr<List>; SLOTS],
    /// Protects a list for the moment it takes to raise its reference count.
    scratch: AtomicPtr<List>,
}

struct Domain {
    active: Vec<&'static Record>,
    /// The records of ended threads, which new threads reuse.
    spare: Vec<&'static Record>,
    parked: Vec<Arc<List>>,
}

global! {
    static DOMAIN: Mutex<Domain> = Mutex::new(Domain { active: Vec::new(), spare: Vec::new(), parked: Vec::new() });
}

impl Domain {
    fn protects(&self, list: *const List) -> bool {
        let mut slots = self.active.iter().flat_map(|record| record.slots.iter().chain([&record.scratch]));
        slots.any(|slot| ptr::eq(slot.load(Acquire), list))
    }
}

impl Record {
    pub fn take() -> &'static Self {
        let mut domain = lock(&DOMAIN);
        let empty = || AtomicPtr::new(ptr::null_mut());
        let fresh = || &*Box::leak(Box::new(Self { slots: std::array::from_fn(|_| empty()), scratch: empty() }));
        let record = domain.spare.pop().unwrap_or_else(fresh);
        domain.active.push(record);
        record
    }

    /// Hands the record on, unless a handler is ending the process in the middle of a fire.
    #[cfg(not(event_loom))]
    pub fn give_back(&'static self) {
        if self.slots.iter().all(|slot| slot.load(Relaxed).is_null()) {
            let mut domain = lock(&DOMAIN);
            domain.active.retain(|record| !ptr::eq(*record, self));
            domain.spare.push(self);
        }
    }

    /// The slot of a thread's outermost fire.
    #[inline(always)]
    pub fn first_slot(&self) -> &AtomicPtr<List> {
        &self.slots[0]
    }
}

/// A list that is protected by a hazard slot.
pub(super) struct Hazard<'a> {
    slot: &'a AtomicPtr<List>,
    source: &'a Published,
    list: NonNull<List>,
    /// Whether the light fence is too weak here.
    fenced: bool,
}

impl<'a> Hazard<'a> {
    /// Protects `list`, which was read from `source`, unless it has been replaced since.
    ///
    /// # Safety
    ///
    /// `slot` is a free slot of this thread's record, and `fenced` is set unless the light fence is enough.
    #[inline(always)]
    pub unsafe fn new(
        slot: &'a AtomicPtr<List>,
        source: &'a Published,
        list: NonNull<List>,
        fenced: bool,
    ) -> Option<Self> {
        slot.store(list.as_ptr(), Release);
        let mut hazard = Self { slot, source, list, fenced };
        hazard.fence();
        // The pointer just read is the one to use: the first may be that of a freed list at the same address.
        hazard.list = NonNull::new(source.load(Acquire)).filter(|current| *current == list).or_else(|| {
            std::hint::cold_path();
            None
        })?;
        Some(hazard)
    }

    #[inline(always)]
    fn fence(&self) {
        if self.fenced { barrier::full() } else { barrier::light() }
    }

    #[inline(always)]
    pub fn list(&self) -> &List {
        // SAFETY: the list was still published after the slot named it, so `retire` sees the slot.
        unsafe { self.list.as_ref() }
    }
}

impl Drop for Hazard<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.slot.store(ptr::null_mut(), Release);
        self.fence();
        if self.source.load(Relaxed) != self.list.as_ptr() {
            release(self.list.as_ptr());
        }
    }
}

/// Frees `list` if it is parked and no slot names it any more.
#[cold]
#[inline(never)]
fn release(list: *const List) {
    let mut domain = lock(&DOMAIN);
    let index = domain.parked.iter().position(|parked| Arc::as_ptr(parked) == list);
    let freed = index.filter(|_| !domain.protects(list)).map(|index| domain.parked.swap_remove(index));
    // Listeners' destructors may use the bus.
    drop(domain);
    drop(freed);
}

/// Frees lists that are no longer published, now or when their last fire ends. `mine` is the caller's record.
pub(super) fn retire(lists: Vec<Arc<List>>, mine: Option<&Record>) {
    if lists.is_empty() {
        return;
    }
    let mut domain = lock(&DOMAIN);
    // A thread that takes a record later synchronises through the mutex, and so sees the new lists.
    if domain.active.iter().any(|record| mine.is_none_or(|mine| !ptr::eq(*record, mine))) {
        drop(domain);
        if !barrier::heavy() {
            // Nothing can show any more that these are unused.
            return std::mem::forget(lists);
        }
        domain = lock(&DOMAIN);
    }
    let (walked, freed): (Vec<_>, Vec<_>) = lists.into_iter().partition(|list| domain.protects(Arc::as_ptr(list)));
    domain.parked.extend(walked);
    drop(domain);
    drop(freed);
}

/// A list that is protected in one way or the other.
pub(super) enum Protected<'a> {
    Hazard(Hazard<'a>),
    Counted(Counted),
}

impl Protected<'_> {
    #[inline]
    pub fn list(&self) -> &List {
        match self {
            Self::Hazard(hazard) => hazard.list(),
            Self::Counted(list) => list,
        }
    }
}

/// A thread's means of protecting lists. It has no record once its thread-locals are being destroyed.
#[derive(Clone, Copy)]
pub(super) struct Reader {
    record: Option<&'static Record>,
    fenced: bool,
    not_send: std::marker::PhantomData<*const ()>,
}

impl Reader {
    /// # Safety
    ///
    /// `record` is this thread's, and `fenced` is set unless the light fence is enough.
    #[inline]
    pub unsafe fn new(record: Option<&'static Record>, fenced: bool) -> Self {
        Self { record, fenced, not_send: std::marker::PhantomData }
    }

    /// Protects the list at `source` for a fire on this thread.
    #[inline]
    pub fn protect(self, source: &Published) -> Option<Protected<'_>> {
        match self.record.and_then(|record| record.slots.iter().find(|slot| slot.load(Relaxed).is_null())) {
            Some(slot) => self.claim(slot, source).map(Protected::Hazard),
            None => self.share(source).map(Protected::Counted),
        }
    }

    /// Takes a reference to the list at `source`, which any thread can keep for any time.
    #[inline]
    pub fn share(self, source: &Published) -> Option<Counted> {
        let count = |list: NonNull<List>| {
            // SAFETY: the pointer came from an `Arc`, which the hazard or the mutex below keeps from being retired.
            unsafe {
                Arc::increment_strong_count(list.as_ptr());
                Counted(Arc::from_raw(list.as_ptr()))
            }
        };
        match self.record {
            Some(record) => self.claim(&record.scratch, source).map(|hazard| count(hazard.list)),
            None => {
                let _domain = lock(&DOMAIN);
                NonNull::new(source.load(Acquire)).map(count)
            }
        }
    }

    #[inline]
    fn claim<'a>(self, slot: &'a AtomicPtr<List>, source: &'a Published) -> Option<Hazard<'a>> {
        loop {
            let list = NonNull::new(source.load(Acquire))?;
            // SAFETY: both callers pass a free slot of this thread's record.
            if let Some(hazard) = unsafe { Hazard::new(slot, source, list, self.fenced) } {
                return Some(hazard);
            }
        }
    }
}
