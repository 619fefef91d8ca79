//! Finds an event type's list without a lock.
//!
//! A `TypeId` is already a hash, and the compiler folds it to a constant at each `fire`, so the lookup is one masked
//! index into an open-addressed table. Unlike a numbered static per event, that also serves generic events and types
//! that the bus has never met. Keys are never removed. An outgrown table is kept, and kept up to date, for the fires
//! that are reading it; all of them together are smaller than the newest.

use std::ptr;
use std::sync::{Arc, OnceLock};

use super::hazard::Published;
use super::list::List;
use crate::EventType;
use crate::sync::atomic::AtomicPtr;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};

const FIRST_SIZE: usize = if cfg!(event_loom) { 4 } else { 32 };
/// A table is at most a quarter full, so that most lookups probe once.
const SLOTS_PER_KEY: usize = 4;

type Key = [u64; 2];

#[repr(align(32))]
struct Slot {
    key: OnceLock<Key>,
    list: Published,
}

struct Generation {
    /// Their number is a power of two.
    slots: Box<[Slot]>,
    /// Turns a hash into the byte offset of a slot.
    mask: usize,
}

impl Generation {
    fn new(size: usize) -> Arc<Self> {
        let empty = |_| Slot { key: OnceLock::new(), list: AtomicPtr::new(ptr::null_mut()) };
        Arc::new(Self { slots: (0..size).map(empty).collect(), mask: (size - 1) * size_of::<Slot>() })
    }

    /// The slot that holds `id`, or else the empty one where it belongs.
    #[inline(always)]
    fn probe(&self, id: Key) -> Result<&Slot, &Slot> {
        const { assert!(size_of::<Slot>().is_power_of_two()) };
        let mut offset = id[0] as u32 as usize;
        loop {
            offset &= self.mask;
            // SAFETY: the mask leaves a multiple of a slot's size that lies inside the slice.
            let slot = unsafe { &*self.slots.as_ptr().byte_add(offset) };
            match slot.key.get() {
                Some(key) if *key == id => return Ok(slot),
                Some(_) => {
                    std::hint::cold_path();
                    offset += size_of::<Slot>();
                }
                None => {
                    std::hint::cold_path();
                    return Err(slot);
                }
            }
        }
    }

    fn insert(&self, id: Key, list: *mut List) {
        let (Ok(slot) | Err(slot)) = self.probe(id);
        slot.list.store(list, Release);
        slot.key.get_or_init(|| id);
    }
}

/// The readers' half.
pub(super) struct Table {
    newest: AtomicPtr<Generation>,
    /// The list of the events that have no key: only handlers of every event are in it.
    fallback: Published,
}

/// The writer's half, which owns the memory.
pub(super) struct Generations {
    all: Vec<Arc<Generation>>,
    keys: usize,
}

impl Table {
    /// # Safety
    ///
    /// The table must not be used once its `Generations` is dropped.
    pub unsafe fn new() -> (Self, Generations) {
        let first = Generation::new(FIRST_SIZE);
        let newest = AtomicPtr::new(Arc::as_ptr(&first).cast_mut());
        (Self { newest, fallback: AtomicPtr::new(ptr::null_mut()) }, Generations { all: vec![first], keys: 0 })
    }

    /// The list of `event`, or else of its nearest ancestor that has a key, with that ancestor's offset.
    #[inline(always)]
    pub fn find(&self, mut event: &EventType) -> (&Published, usize) {
        // SAFETY: `Generations` keeps every generation for as long as the table is used.
        let generation = unsafe { &*self.newest.load(Acquire) };
        let mut offset = 0;
        loop {
            if let Ok(slot) = generation.probe(event.key()) {
                return (&slot.list, offset);
            }
            let Some(parent) = event.parent else { return (&self.fallback, offset) };
            offset += parent.offset;
            event = parent.event;
        }
    }
}

impl Generations {
    /// Publishes the list of one event type, or with `None` the fallback.
    ///
    /// # Safety
    ///
    /// `table` was made together with `self`. `list` was baked for `event`, and stays alive until it has been
    /// replaced and retired.
    pub unsafe fn publish(&mut self, table: &Table, event: Option<&EventType>, list: Option<&Arc<List>>) {
        let list = list.map_or(ptr::null_mut(), |list| Arc::as_ptr(list).cast_mut());
        let Some(event) = event else { return table.fallback.store(list, Release) };
        if self.newest().probe(event.key()).is_err() {
            self.keys += 1;
            if self.keys * SLOTS_PER_KEY > self.newest().slots.len() {
                self.grow(table);
            }
            return self.newest().insert(event.key(), list);
        }
        for slot in self.all.iter().filter_map(|generation| generation.probe(event.key()).ok()) {
            slot.list.store(list, Release);
        }
    }

    fn newest(&self) -> &Generation {
        &self.all[self.all.len() - 1]
    }

    fn grow(&mut self, table: &Table) {
        let grown = Generation::new(self.newest().slots.len() * 2);
        for slot in &self.newest().slots {
            if let Some(id) = slot.key.get() {
                grown.insert(*id, slot.list.load(Relaxed));
            }
        }
        table.newest.store(Arc::as_ptr(&grown).cast_mut(), Release);
        self.all.push(grown);
    }
}
