//! A main value and one value per target, which readers get as they were at one moment.
//!
//! A writer makes the version odd, changes the pointers, and makes it even again. It then runs the heavy fence and
//! looks at all hazard blocks, and parks a replaced value that is in one. A reader notes the version, and writes each
//! address into its block before it checks that the version still stands. When it is done, it clears the block and
//! checks once more. By the fences, either the writer saw the block clear or the reader sees the new version, and then
//! the last such reader drops the parked value. So a value goes as soon as nothing reads it, and a reader that met no
//! change does only plain loads and stores. One that did starts over under the writers' lock, with reference counts.

#![allow(unsafe_code)]

use std::collections::BTreeMap;
use std::ptr::{self, NonNull};
use std::sync::Arc;

use smallvec::SmallVec;

use super::hazard::{Block, Hazards, Unpublished};
use super::index::Index;
use crate::support::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::support::sync::atomic::{AtomicPtr, AtomicUsize};
use crate::support::sync::{LoomEdge, Mutex, lock};
use crate::vocabulary::TargetRef;

/// How many targets' values a reader can hold without an allocation.
pub(crate) const INLINE_TARGETS: usize = 8;

/// A value that may be published for a target.
pub(crate) trait OfTarget: Send + Sync + 'static {
    fn is_of(&self, target: TargetRef<'_>) -> bool;

    /// For those who hold the value by its reference count to mark when they let go.
    fn last_use(&self) -> &LoomEdge;
}

/// A target's hash, and a number that tells it from others with that hash.
type TargetKey = (u64, u64);

/// The next value of a target, or the next main one.
pub(crate) type Replacement<T> = (Option<TargetKey>, Option<Arc<T>>);

// In this order, what every fire reads is on one cache line.
#[repr(C)]
pub(crate) struct Published<T> {
    version: AtomicUsize,
    /// These two, and the pointers in the index, are null or `Arc::as_ptr` of what `owned` holds.
    main: AtomicPtr<T>,
    index: AtomicPtr<Index<T>>,
    owned: Mutex<Owned<T>>,
}

struct Owned<T> {
    values: BTreeMap<Option<TargetKey>, Arc<T>>,
    index: Option<Arc<Index<T>>>,
}

fn pointer<T>(value: Option<&Arc<T>>) -> *mut T {
    value.map_or(ptr::null_mut(), |value| Arc::as_ptr(value).cast_mut())
}

impl<T: OfTarget> Published<T> {
    pub fn new() -> Self {
        let owned = Mutex::new(Owned { values: BTreeMap::new(), index: None });
        Self { version: AtomicUsize::new(0), main: AtomicPtr::default(), index: AtomicPtr::default(), owned }
    }

    /// The value of a target, or the main one.
    pub fn get(&self, key: Option<TargetKey>) -> Option<Arc<T>> {
        lock(&self.owned).values.get(&key).cloned()
    }

    /// All values, the main one first.
    pub fn all(&self) -> Vec<Arc<T>> {
        lock(&self.owned).values.values().cloned().collect()
    }

    /// Makes the replacements of each source in one step. An old value is dropped now, or when its last reader is done.
    pub fn replace<'a>(hazards: &Hazards, changes: impl IntoIterator<Item = (&'a Self, Vec<Replacement<T>>)>) {
        struct Retired<'a>(&'a Hazards, Vec<Unpublished>);

        impl Drop for Retired<'_> {
            fn drop(&mut self) {
                if !self.1.is_empty() {
                    self.0.retire(std::mem::take(&mut self.1));
                }
            }
        }

        let mut retired = Retired(hazards, Vec::new());
        for (source, replacements) in changes {
            source.replace_own(replacements, &mut retired.1);
        }
    }

    fn replace_own(&self, replacements: Vec<Replacement<T>>, retired: &mut Vec<Unpublished>) {
        let Owned { values, index } = &mut *lock(&self.owned);
        let targets = |values: &BTreeMap<_, _>| values.len() - usize::from(values.contains_key(&None));
        self.version.fetch_add(1, Relaxed);
        // One that would get too full is left as it is, and replaced below.
        let mut kept: Option<&Index<T>> = index.as_deref();
        for (key, new) in replacements {
            let added: *mut T = pointer(new.as_ref());
            let old: Option<Arc<T>> = if let Some(new) = new { values.insert(key, new) } else { values.remove(&key) };
            kept = kept.filter(|index| index.suits(targets(values)));
            if let (Some((hash, _)), Some(index)) = (key, kept) {
                if let Some(old) = &old {
                    index.remove(hash, Arc::as_ptr(old));
                }
                if !added.is_null() {
                    index.insert(hash, added);
                }
            }
            retired.extend(old.map(|old| old as Unpublished));
        }
        if kept.is_none() {
            let all: Vec<_> = values.iter().filter_map(|(key, value)| Some(((*key)?.0, Arc::as_ptr(value)))).collect();
            let new: Option<Arc<Index<T>>> = (!all.is_empty()).then(|| Arc::new(Index::new(all.into_iter())));
            self.index.store(pointer(new.as_ref()), Release);
            retired.extend(std::mem::replace(index, new).map(|old| old as Unpublished));
        }
        self.main.store(pointer(values.get(&None)), Release);
        self.version.fetch_add(1, Release);
    }

    /// Fills the empty `reading` with the main value and those of the targets that `targets` gives, each once.
    #[inline(always)]
    pub fn read<'a>(
        &'a self,
        hazards: &Hazards,
        targets: impl Fn(&mut dyn FnMut(TargetRef<'_>)) + Copy,
        reading: &mut Reading<'a, T>,
    ) {
        assert!(reading.is_unused());
        let version: usize = self.version.load(Acquire);
        let (main, index): (*mut T, *mut Index<T>) = (self.main.load(Acquire), self.index.load(Acquire));
        if let Some(block) = hazards.free_block() {
            let guard: &mut Guard<'_> = reading.guard.insert(Guard { block, used: 0, source: &self.version, version });
            if guard.protect(main.addr()) && version.is_multiple_of(2) {
                reading.main = NonNull::new(main);
                if NonNull::new(index).is_none_or(|index| reading.add_targets(index, targets)) {
                    return;
                }
            }
        }
        self.read_counted(targets, reading);
    }

    /// It runs the targets' `Hash` before it takes the lock, and their `Eq` afterwards.
    #[cold]
    #[inline(never)]
    fn read_counted(&self, targets: impl Fn(&mut dyn FnMut(TargetRef<'_>)), reading: &mut Reading<'_, T>) {
        *reading = Reading::new();
        let mut hashes: SmallVec<[u64; 8 * INLINE_TARGETS]> = SmallVec::new();
        targets(&mut |target| hashes.push(target.hash));
        hashes.sort_unstable();
        hashes.dedup();
        let mut candidates: SmallVec<[(u64, Option<Arc<T>>); INLINE_TARGETS]> = SmallVec::new();
        let owned = lock(&self.owned);
        reading.main = owned.values.get(&None).cloned().map(into_pointer);
        for hash in hashes {
            let values = owned.values.range(Some((hash, 0))..=Some((hash, u64::MAX)));
            candidates.extend(values.map(|(_, value)| (hash, Some(Arc::clone(value)))));
        }
        drop(owned);
        targets(&mut |target| {
            let first: usize = candidates.partition_point(|(hash, _)| *hash < target.hash);
            let mut alike = candidates[first..].iter_mut().take_while(|(hash, _)| *hash == target.hash);
            let found: Option<Arc<T>> = alike.find_map(|(_, value)| value.take_if(|value| value.is_of(target)));
            reading.of_targets.extend(found.map(into_pointer));
        });
    }
}

fn into_pointer<T>(value: Arc<T>) -> NonNull<T> {
    NonNull::new(Arc::into_raw(value).cast_mut()).expect("an Arc is never null")
}

/// A hazard block that is in use.
struct Guard<'a> {
    block: &'static Block,
    used: usize,
    source: &'a AtomicUsize,
    version: usize,
}

impl Guard<'_> {
    /// Whether the value at `address`, which was loaded under the guard's even version, now lives as long as the guard.
    #[inline(always)]
    fn protect(&mut self, address: usize) -> bool {
        if !self.block.protect(self.used, address) {
            return false;
        }
        self.used += 1;
        self.version_stands()
    }

    #[inline(always)]
    fn version_stands(&self) -> bool {
        self.source.load(Acquire) == self.version
    }
}

impl Drop for Guard<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.block.clear();
        if !self.version_stands() {
            self.block.drop_parked(self.used);
        }
    }
}

/// The values that one reader has. They are those of one version.
pub(crate) struct Reading<'a, T: OfTarget> {
    /// With a guard, that protects the values. Without one, each pointer owns a reference count.
    guard: Option<Guard<'a>>,
    main: Option<NonNull<T>>,
    of_targets: SmallVec<[NonNull<T>; INLINE_TARGETS]>,
}

impl<T: OfTarget> Reading<'_, T> {
    #[inline(always)]
    pub fn new() -> Self {
        Self { guard: None, main: None, of_targets: SmallVec::new() }
    }

    #[inline(always)]
    fn is_unused(&self) -> bool {
        self.guard.is_none() && self.main.is_none() && self.of_targets.is_empty()
    }

    /// `index` was loaded under the guard's version. `false` if that has passed, or the block is full.
    #[inline(never)]
    fn add_targets(&mut self, index: NonNull<Index<T>>, targets: impl Fn(&mut dyn FnMut(TargetRef<'_>))) -> bool {
        let Self { guard: Some(guard), of_targets, .. } = self else { return false };
        if !guard.protect(index.addr().get()) {
            return false;
        }
        // SAFETY: the guard has just protected the index.
        let (index, mut is_whole): (&Index<T>, bool) = (unsafe { index.as_ref() }, true);
        targets(&mut |target| {
            let found: Option<NonNull<T>> = index.find(target.hash, |value| {
                if of_targets.contains(&value) {
                    return false;
                }
                is_whole = is_whole && guard.protect(value.addr().get());
                // SAFETY: the value is looked at only if the guard has just protected it.
                is_whole && unsafe { value.as_ref() }.is_of(target)
            });
            if let Some(value) = found {
                of_targets.push(value);
            }
        });
        is_whole && guard.version_stands()
    }

    #[inline(always)]
    pub fn main(&self) -> Option<&T> {
        // SAFETY: the guard or a reference count keeps the value alive for as long as `self` has the pointer.
        self.main.map(|value| unsafe { value.as_ref() })
    }

    #[inline(always)]
    pub fn of_targets(&self) -> &[&T] {
        // SAFETY: a `NonNull<T>` is laid out like a `&T`, and the guard or a reference count keeps each value alive.
        unsafe { std::slice::from_raw_parts(self.of_targets.as_ptr().cast(), self.of_targets.len()) }
    }

    /// Lets go of this thread's hazard block, so that any thread can keep the values for any time.
    #[inline]
    pub fn unbind_from_thread(&mut self) {
        if self.guard.is_some() {
            for value in self.main.iter().chain(&self.of_targets) {
                // SAFETY: the pointer came from an `Arc`, which the guard still keeps alive.
                unsafe { Arc::increment_strong_count(value.as_ptr()) };
            }
            self.guard = None;
        }
    }

    #[inline(never)]
    fn give_counts_back(&mut self) {
        for value in self.main.iter().chain(&self.of_targets) {
            // SAFETY: there is no guard, so the pointer owns a count. Only `drop` calls this.
            unsafe { Arc::from_raw(value.as_ptr()) }.last_use().mark();
        }
    }
}

impl<T: OfTarget> Drop for Reading<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.guard.is_none() {
            self.give_counts_back();
        }
    }
}
