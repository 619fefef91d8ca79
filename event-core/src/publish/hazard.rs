//! Hazard slots: where each thread says which published values it is reading.

use std::cell::Cell;
use std::ptr;
use std::sync::Arc;

use super::barrier;
use crate::support::sync::atomic::AtomicPtr;
use crate::support::sync::atomic::Ordering::{Acquire, Relaxed};
use crate::support::sync::{Mutex, global, local, lock};

const SLOTS: usize = if cfg!(event_loom) { 2 } else { 16 };

/// Null, or the address of a value that is being read. Only its thread writes it.
pub(super) type Slot = AtomicPtr<()>;

/// A value that is no longer published.
pub(super) type Unpublished = Arc<dyn Send + Sync>;

/// One thread's slots, on cache lines of their own.
#[repr(align(128))]
struct Record([Slot; SLOTS]);

struct Domain {
    active: Vec<&'static Record>,
    /// The records of ended threads, which new threads reuse.
    unused: Vec<&'static Record>,
    /// Values that were still in a slot when they were retired.
    parked: Vec<Unpublished>,
}

global! {
    static DOMAIN: Mutex<Domain> = Mutex::new(Domain { active: Vec::new(), unused: Vec::new(), parked: Vec::new() });
}

local! {
    static RECORD: Cell<Option<&'static Record>> = Cell::new(None);
}

fn address(value: &Unpublished) -> *const () {
    Arc::as_ptr(value).cast()
}

impl Domain {
    fn is_being_read(&self, value: *const ()) -> bool {
        self.active.iter().flat_map(|record| &record.0).any(|slot| ptr::eq(slot.load(Acquire), value))
    }
}

/// A slot of this thread that is not in use. There is none past [`SLOTS`] nested reads, before [`prepare_thread`],
/// or once the thread is ending.
#[inline(always)]
pub(super) fn free_slot() -> Option<&'static Slot> {
    let [first, rest @ ..] = &RECORD.with(Cell::get)?.0;
    if first.load(Relaxed).is_null() { Some(first) } else { first_free(rest) }
}

#[inline(never)]
fn first_free(slots: &'static [Slot]) -> Option<&'static Slot> {
    slots.iter().find(|slot| slot.load(Relaxed).is_null())
}

/// Gives this thread its slots, unless it has them or is ending.
#[cold]
pub(crate) fn prepare_thread() {
    if RECORD.with(Cell::get).is_none() && give_back_at_exit() {
        let mut domain = lock(&DOMAIN);
        let fresh = || &*Box::leak(Box::new(Record(std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut())))));
        let record: &'static Record = domain.unused.pop().unwrap_or_else(fresh);
        domain.active.push(record);
        RECORD.with(|mine| mine.set(Some(record)));
    }
}

/// Arranges for the record to be handed on when the thread ends. `false` if that moment has passed.
fn give_back_at_exit() -> bool {
    struct AtExit;

    impl Drop for AtExit {
        fn drop(&mut self) {
            // A slot is still in use if a handler is ending the process in the middle of a fire.
            let is_idle = |record: &&Record| record.0.iter().all(|slot| slot.load(Relaxed).is_null());
            if let Some(record) = RECORD.with(Cell::take).filter(is_idle) {
                let mut domain = lock(&DOMAIN);
                domain.active.retain(|other| !ptr::eq(*other, record));
                domain.unused.push(record);
            }
        }
    }

    std::thread_local!(static AT_EXIT: AtExit = const { AtExit });
    // loom runs thread-local destructors after a model's statics are gone.
    cfg!(event_loom) || AT_EXIT.try_with(|_| ()).is_ok()
}

/// Drops the values that no thread is reading, and parks the others.
pub(super) fn retire(values: Vec<Unpublished>) {
    let mine: Option<&Record> = RECORD.with(Cell::get);
    let mut domain = lock(&DOMAIN);
    // A thread that takes a record later synchronises through the mutex, and so sees the new values.
    if domain.active.iter().any(|record| mine.is_none_or(|mine| !ptr::eq(*record, mine))) {
        drop(domain);
        barrier::heavy();
        domain = lock(&DOMAIN);
    }
    let (read, unread): (Vec<_>, Vec<_>) = values.into_iter().partition(|value| domain.is_being_read(address(value)));
    domain.parked.extend(read);
    drop(domain);
    drop(unread);
}

/// Drops `value` if it is parked and no thread is reading it any more.
#[cold]
#[inline(never)]
pub(super) fn release(value: *const ()) {
    loop {
        let mut domain = lock(&DOMAIN);
        let index: Option<usize> = domain.parked.iter().position(|parked| address(parked) == value);
        let Some(index) = index.filter(|_| !domain.is_being_read(value)) else { return };
        let unread: Unpublished = domain.parked.swap_remove(index);
        // Its destructor may read and publish in turn.
        drop(domain);
        drop(unread);
    }
}
