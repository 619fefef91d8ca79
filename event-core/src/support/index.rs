//! From a hash to pointers, in a table that one writer changes while others read it.
//!
//! It only stores the pointers. A reader who meets a change may get a wrong answer, and has to find that out itself.

use std::ptr::{self, NonNull};

use super::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use super::sync::atomic::{AtomicPtr, AtomicU64};

struct Slot {
    hash: AtomicU64,
    /// Null in an empty slot.
    value: AtomicPtr<()>,
}

impl Slot {
    fn set(&self, hash: u64, value: *const ()) {
        self.hash.store(hash, Release);
        self.value.store(value.cast_mut(), Release);
    }
}

/// A value lies at the place that its hash picks, or after it with no empty slot between. The length is a power of two.
pub(crate) struct Index(Box<[Slot]>);

impl Index {
    pub fn new(values: impl ExactSizeIterator<Item = (u64, *const ())>) -> Self {
        let empty = |_| Slot { hash: AtomicU64::new(0), value: AtomicPtr::new(ptr::null_mut()) };
        let index = Self((0..(3 * values.len()).next_power_of_two()).map(empty).collect());
        values.for_each(|(hash, value)| index.insert(hash, value));
        index
    }

    /// Whether it has room for this many values, and not far too much.
    pub fn suits(&self, values: usize) -> bool {
        (2 * values..16 * values).contains(&self.0.len())
    }

    #[inline(always)]
    fn slot(&self, place: usize) -> &Slot {
        &self.0[place & self.0.len().wrapping_sub(1)]
    }

    /// The first value of this hash from `place` on, and its place, unless an empty slot comes first.
    #[inline(always)]
    pub fn find(&self, hash: u64, mut place: usize) -> Option<(NonNull<()>, usize)> {
        let slots: &[Slot] = &self.0;
        loop {
            let slot: &Slot = slots.get(place & slots.len().checked_sub(1)?)?;
            let value: NonNull<()> = NonNull::new(slot.value.load(Acquire))?;
            if slot.hash.load(Acquire) == hash {
                return Some((value, place));
            }
            place = place.wrapping_add(1);
        }
    }

    fn place_of(&self, hash: u64, value: *const ()) -> usize {
        let mut places = (0..self.0.len()).map(|steps| (hash as usize).wrapping_add(steps));
        places.find(|place| ptr::eq(self.slot(*place).value.load(Relaxed), value)).expect("the index is never full")
    }

    pub fn insert(&self, hash: u64, value: *const ()) {
        self.slot(self.place_of(hash, ptr::null())).set(hash, value);
    }

    /// Takes a value out, and moves those up that could no longer be found past the gap.
    pub fn remove(&self, hash: u64, value: *const ()) {
        let mut gap: usize = self.place_of(hash, value);
        let mut place: usize = gap.wrapping_add(1);
        while let Some(later) = NonNull::new(self.slot(place).value.load(Relaxed)) {
            let hash: u64 = self.slot(place).hash.load(Relaxed);
            if place.wrapping_sub(hash as usize) % self.0.len() >= place.wrapping_sub(gap) {
                self.slot(gap).set(hash, later.as_ptr());
                gap = place;
            }
            place = place.wrapping_add(1);
        }
        self.slot(gap).set(0, ptr::null());
    }
}
