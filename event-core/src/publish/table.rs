//! A map from types to values that is read without a lock, and only grows.
//!
//! A `TypeId` is already a hash, and the compiler folds it to a constant at each `fire`, so a lookup is one masked
//! index into an open-addressed table. Unlike a numbered static per event, that also serves generic events. An
//! outgrown array is kept for those who are reading it; all of them together are smaller than the newest.

#![allow(unsafe_code)]

use std::sync::{Arc, OnceLock};

use crate::support::sync::atomic::AtomicPtr;
use crate::support::sync::atomic::Ordering::{Acquire, Release};
use crate::support::sync::{LoomEdge, Mutex, lock};
use crate::vocabulary::Key;

const FIRST_SIZE: usize = if cfg!(event_loom) { 4 } else { 32 };
/// An array is at most a quarter full, so that most lookups probe once.
const SLOTS_PER_KEY: usize = 4;

#[repr(align(32))]
struct Slot<V>(OnceLock<(Key, Arc<V>)>);

struct Array<V> {
    /// Their number is a power of two.
    slots: Box<[Slot<V>]>,
    /// Turns a hash into the byte offset of a slot.
    mask: usize,
}

impl<V> Array<V> {
    fn new(size: usize) -> Arc<Self> {
        const { assert!(size_of::<Slot<V>>().is_power_of_two()) };
        let slots: Box<[Slot<V>]> = (0..size).map(|_| Slot(OnceLock::new())).collect();
        Arc::new(Self { slots, mask: (size - 1) * size_of::<Slot<V>>() })
    }

    /// The value of `key`, or else the empty slot where it belongs.
    #[inline(always)]
    fn probe(&self, key: Key) -> Result<&V, &Slot<V>> {
        let mut offset: usize = key[0] as u32 as usize;
        loop {
            offset &= self.mask;
            // SAFETY: the mask leaves a multiple of a slot's size that lies inside the slice.
            let slot: &Slot<V> = unsafe { &*self.slots.as_ptr().byte_add(offset) };
            match slot.0.get() {
                Some((found, value)) if *found == key => return Ok(value),
                Some(_) => offset += size_of::<Slot<V>>(),
                None => return Err(slot),
            }
            std::hint::cold_path();
        }
    }

    fn insert(&self, key: Key, value: Arc<V>) {
        if let Err(slot) = self.probe(key) {
            slot.0.get_or_init(|| (key, value));
        }
    }
}

pub(crate) struct Table<V> {
    /// The last of `arrays`.
    newest: AtomicPtr<Array<V>>,
    /// All that were ever the newest, and the number of keys.
    arrays: Mutex<(Vec<Arc<Array<V>>>, usize)>,
    inserted: LoomEdge,
}

impl<V> Table<V> {
    pub fn new() -> Self {
        let first: Arc<Array<V>> = Array::new(FIRST_SIZE);
        let newest = AtomicPtr::new(Arc::as_ptr(&first).cast_mut());
        Self { newest, arrays: Mutex::new((vec![first], 0)), inserted: LoomEdge::default() }
    }

    #[inline(always)]
    fn newest(&self) -> &Array<V> {
        // SAFETY: `arrays` keeps every array for as long as the table lives.
        unsafe { &*self.newest.load(Acquire) }
    }

    #[inline(always)]
    pub fn get(&self, key: Key) -> Option<&V> {
        self.newest().probe(key).ok().inspect(|_| self.inserted.mark())
    }

    /// Adds a key that is not there yet.
    pub fn insert(&self, key: Key, value: Arc<V>) {
        let (arrays, keys) = &mut *lock(&self.arrays);
        *keys += 1;
        let old: &Array<V> = self.newest();
        if *keys * SLOTS_PER_KEY > old.slots.len() {
            let grown: Arc<Array<V>> = Array::new(old.slots.len() * 2);
            old.slots
                .iter()
                .filter_map(|slot| slot.0.get())
                .for_each(|(key, value)| grown.insert(*key, Arc::clone(value)));
            arrays.push(Arc::clone(&grown));
            self.newest.store(Arc::as_ptr(&grown).cast_mut(), Release);
        }
        self.inserted.mark();
        self.newest().insert(key, value);
    }
}
