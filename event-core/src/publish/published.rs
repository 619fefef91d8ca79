//! A main value and one value per target, which readers get as they were at one moment.
//!
//! A writer makes the version odd, changes the pointers, and makes it even again. It then runs the heavy fence and
//! looks at all hazard blocks, and parks a replaced value that is in one. A reader notes the version, and writes each
//! address into its block before it checks that the version still stands. When it is done, it clears the block and
//! checks once more. By the fences, either the writer saw the block clear or the reader sees the new version, and then
//! the last such reader drops the parked value. So a value goes as soon as nothing reads it, and a reader that met no
//! change does only plain loads and stores. One that did starts over under the writers' lock, with reference counts.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::collections::BTreeMap;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::sync::Arc;

use arrayvec::ArrayVec;
use smallvec::SmallVec;

use super::hazard::{self, Block, Hazards, Unpublished};
use crate::support::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::support::sync::atomic::{AtomicPtr, AtomicUsize};
use crate::support::sync::{Mutex, lock};
use crate::support::{Index, seldom};
use crate::vocabulary::{TargetRef, TargetSearch};

/// How many targets' values a reader can hold without an allocation.
pub(crate) const INLINE_TARGETS: usize = 8;

/// A value that may be published for a target.
pub(crate) trait OfTarget: Send + Sync + 'static {
    fn is_of(&self, target: &TargetRef<'_>) -> bool;

    /// For those who hold the value by its reference count to mark when they let go.
    #[cfg(event_loom)]
    fn last_use(&self) -> &crate::support::sync::LoomEdge;
}

/// The targets that a reader asks for.
pub(crate) trait Targets: Copy {
    fn visit(self, search: &mut TargetSearch<'_>);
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
    index: AtomicPtr<Index>,
    /// What targets are hashed with.
    seed: u64,
    owned: Mutex<Owned<T>>,
}

struct Owned<T> {
    values: BTreeMap<Option<TargetKey>, Arc<T>>,
    index: Option<Arc<Index>>,
}

fn pointer<T>(value: Option<&Arc<T>>) -> *mut T {
    value.map_or(ptr::null_mut(), |value| Arc::as_ptr(value).cast_mut())
}

impl<T: OfTarget> Published<T> {
    pub fn new(seed: u64) -> Self {
        let owned = Mutex::new(Owned { values: BTreeMap::new(), index: None });
        Self { version: AtomicUsize::new(0), main: AtomicPtr::default(), index: AtomicPtr::default(), seed, owned }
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
        let mut kept: Option<&Index> = index.as_deref();
        for (key, new) in replacements {
            let added: *mut T = pointer(new.as_ref());
            let old: Option<Arc<T>> = if let Some(new) = new { values.insert(key, new) } else { values.remove(&key) };
            kept = kept.filter(|index| index.suits(targets(values)));
            if let (Some((hash, _)), Some(index)) = (key, kept) {
                if let Some(old) = &old {
                    index.remove(hash, Arc::as_ptr(old).cast());
                }
                if !added.is_null() {
                    index.insert(hash, added.cast());
                }
            }
            retired.extend(old.map(|old| old as Unpublished));
        }
        if kept.is_none() {
            let all: Vec<_> =
                values.iter().filter_map(|(key, value)| Some(((*key)?.0, Arc::as_ptr(value).cast()))).collect();
            let new: Option<Arc<Index>> = (!all.is_empty()).then(|| Arc::new(Index::new(all.into_iter())));
            self.index.store(pointer(new.as_ref()), Release);
            retired.extend(std::mem::replace(index, new).map(|old| old as Unpublished));
        }
        self.main.store(pointer(values.get(&None)), Release);
        self.version.fetch_add(1, Release);
    }
}

/// A hazard block that is in use.
struct Guard<'a, T> {
    block: &'static Block,
    source: &'a Published<T>,
    version: usize,
}

impl<T> Guard<'_, T> {
    /// Whether the value at `address`, which was loaded under the guard's even version, now lives as long as the guard.
    #[inline(always)]
    fn protect(&self, address: usize) -> bool {
        self.block.protect(address) && self.version_stands()
    }

    #[inline(always)]
    fn version_stands(&self) -> bool {
        self.source.version.load(Acquire) == self.version
    }

    #[inline(always)]
    fn release(self) {
        let this = ManuallyDrop::new(self);
        let used: usize = this.block.clear();
        if !this.version_stands() {
            this.block.drop_parked(used);
        }
    }
}

impl<T> Drop for Guard<'_, T> {
    /// This is so small that it is inlined even where it is seldom reached, which lets a guard stay in registers.
    #[inline(always)]
    fn drop(&mut self) {
        #[inline(never)]
        fn release<T>(block: &'static Block, source: &Published<T>, version: usize) {
            Guard { block, source, version }.release();
        }

        release(self.block, self.source, self.version);
    }
}

/// What a [`Reading`] needs besides the main value. It stands apart, so that a reading fits into registers.
pub(crate) struct Room<T: OfTarget>(Contents<T>);

enum Contents<T: OfTarget> {
    Nothing,
    /// The values of targets, which a guard protects.
    Guarded(ArrayVec<NonNull<T>, { hazard::SLOTS }>),
    Counted(Counted<T>),
}

/// The values of a reading that has no guard.
struct Counted<T: OfTarget> {
    of_targets: SmallVec<[NonNull<T>; INLINE_TARGETS]>,
    /// Of those and of the main one.
    owners: SmallVec<[Arc<T>; 1 + INLINE_TARGETS]>,
}

#[cfg(event_loom)]
impl<T: OfTarget> Drop for Counted<T> {
    fn drop(&mut self) {
        self.owners.iter().for_each(|value| value.last_use().mark());
    }
}

impl<T: OfTarget> Room<T> {
    #[inline(always)]
    pub fn new() -> Self {
        Self(Contents::Nothing)
    }

    #[inline(always)]
    fn of_targets(&self) -> &[NonNull<T>] {
        match &self.0 {
            Contents::Nothing => &[],
            Contents::Guarded(values) => values,
            Contents::Counted(counted) => &counted.of_targets,
        }
    }

    #[inline(always)]
    fn start_counting(&mut self) -> &mut Counted<T> {
        self.0 = Contents::Counted(Counted { of_targets: SmallVec::new(), owners: SmallVec::new() });
        let Contents::Counted(counted) = &mut self.0 else { unreachable!() };
        counted
    }

    /// Adds the values of the targets to this empty room. `index` was loaded under the guard's version. `false` if that
    /// has passed, or the block is full.
    #[inline(always)]
    fn fill_guarded(&mut self, guard: &Guard<'_, T>, index: NonNull<Index>, targets: impl Targets) -> bool {
        if !guard.protect(index.addr().get()) {
            return false;
        }
        // SAFETY: the guard has just protected the index.
        let index: &Index = unsafe { index.as_ref() };
        // With a copy of the guard here, the original can stay in registers.
        let (copy, is_whole) = (ManuallyDrop::new(Guard { ..*guard }), &Cell::new(true));
        let take = &mut move |target: &TargetRef<'_>| is_whole.set(is_whole.get() && self.add(&copy, index, target));
        targets.visit(&mut TargetSearch { seed: guard.source.seed, index: Some(index), take });
        is_whole.get() && guard.version_stands()
    }

    /// Adds the value of `target`, if the index has one that is not here yet. `false` if one could not be protected.
    #[inline(always)]
    fn add(&mut self, guard: &Guard<'_, T>, index: &Index, target: &TargetRef<'_>) -> bool {
        if matches!(self.0, Contents::Nothing) {
            self.0 = Contents::Guarded(ArrayVec::new());
        }
        let (Contents::Guarded(values), mut next) = (&mut self.0, target.hash as usize) else { return false };
        while let Some((value, place)) = index.find(target.hash, next) {
            let value: NonNull<T> = value.cast();
            if !values.contains(&value) {
                if !guard.protect(value.addr().get()) {
                    return false;
                }
                // SAFETY: the index of a `Published<T>` points at values of `T`, and the guard has just protected this one.
                if unsafe { value.as_ref() }.is_of(target) {
                    return values.try_push(value).is_ok();
                }
            }
            next = place.wrapping_add(1);
        }
        true
    }

    /// Starts afresh under the writers' lock, and gives the main value. It runs the targets' `Hash` before it takes the
    /// lock, and their `Eq` afterwards.
    #[cold]
    #[inline(never)]
    fn fill_counted(&mut self, source: &Published<T>, targets: impl Targets) -> Option<NonNull<T>> {
        let mut hashes: SmallVec<[u64; 8 * INLINE_TARGETS]> = SmallVec::new();
        let visit = |take: &mut dyn FnMut(&TargetRef<'_>)| {
            targets.visit(&mut TargetSearch { seed: source.seed, index: None, take })
        };
        visit(&mut |target| hashes.push(target.hash));
        hashes.sort_unstable();
        hashes.dedup();
        let mut candidates: SmallVec<[(u64, Option<Arc<T>>); INLINE_TARGETS]> = SmallVec::new();
        let owned = lock(&source.owned);
        let main: Option<Arc<T>> = owned.values.get(&None).cloned();
        for hash in hashes {
            let values = owned.values.range(Some((hash, 0))..=Some((hash, u64::MAX)));
            candidates.extend(values.map(|(_, value)| (hash, Some(Arc::clone(value)))));
        }
        drop(owned);
        let (Counted { of_targets, owners }, main_pointer) =
            (self.start_counting(), NonNull::new(pointer(main.as_ref())));
        owners.extend(main);
        visit(&mut |target| {
            let first: usize = candidates.partition_point(|(hash, _)| *hash < target.hash);
            let mut alike = candidates[first..].iter_mut().take_while(|(hash, _)| *hash == target.hash);
            let found: Option<Arc<T>> = alike.find_map(|(_, value)| value.take_if(|value| value.is_of(target)));
            of_targets.extend(NonNull::new(pointer(found.as_ref())));
            owners.extend(found);
        });
        main_pointer
    }
}

/// The values that one reader has. They are those of one version, and either the guard or the room keeps them alive.
pub(crate) struct Reading<'a, T: OfTarget> {
    guard: Option<Guard<'a, T>>,
    main: Option<NonNull<T>>,
    room: &'a mut Room<T>,
}

impl<'a, T: OfTarget> Reading<'a, T> {
    /// Gives up its values, as dropping it does, but without a call.
    #[inline(always)]
    pub fn into_room(self) -> &'a mut Room<T> {
        if let Some(guard) = self.guard {
            guard.release();
        }
        self.room
    }

    /// The main value of `source`, and those of the `targets`, each once.
    #[inline]
    pub fn of(source: &'a Published<T>, hazards: &Hazards, targets: impl Targets, room: &'a mut Room<T>) -> Self {
        Self::try_of(source, hazards, targets, room).unwrap_or_else(|room| Self {
            guard: None,
            main: room.fill_counted(source, targets),
            room,
        })
    }

    /// The same, unless that would take the writers' lock.
    #[inline(always)]
    pub fn try_of(
        source: &'a Published<T>,
        hazards: &Hazards,
        targets: impl Targets,
        room: &'a mut Room<T>,
    ) -> Result<Self, &'a mut Room<T>> {
        if !matches!(room.0, Contents::Nothing) {
            *room = Room::new();
        }
        // An odd version never stands once it has been rounded down.
        let version: usize = source.version.load(Acquire) & !1;
        let (main, index) = (source.main.load(Acquire), NonNull::new(source.index.load(Acquire)));
        let Some(block) = hazards.take_block(main.addr()) else { return Err(room) };
        let guard = Guard { block, source, version };
        let is_whole: bool = match index {
            None => guard.version_stands(),
            Some(index) => {
                seldom();
                room.fill_guarded(&guard, index, targets)
            }
        };
        if is_whole {
            return Ok(Self { guard: Some(guard), main: NonNull::new(main), room });
        }
        seldom();
        Err(room)
    }

    #[inline(always)]
    pub fn main(&self) -> Option<&T> {
        // SAFETY: the guard or the room keeps the value alive for as long as `self` has the pointer.
        self.main.map(|value| unsafe { value.as_ref() })
    }

    #[inline(always)]
    pub fn of_targets(&self) -> &[&T] {
        let of_targets: &[NonNull<T>] = self.room.of_targets();
        // SAFETY: a `NonNull<T>` is laid out like a `&T`, and the guard or the room keeps each value alive.
        unsafe { std::slice::from_raw_parts(of_targets.as_ptr().cast(), of_targets.len()) }
    }

    /// Lets go of this thread's hazard block, so that any thread can keep the values for any time.
    #[inline]
    pub fn unbind_from_thread(&mut self) {
        if self.guard.is_some() {
            let mut values: ArrayVec<NonNull<T>, { hazard::SLOTS }> = ArrayVec::new();
            self.room.of_targets().iter().for_each(|value| values.push(*value));
            let Counted { of_targets, owners } = self.room.start_counting();
            values.iter().for_each(|value| of_targets.push(*value));
            for value in self.main.iter().chain(&values) {
                // SAFETY: the pointer came from an `Arc`, which the guard still keeps alive. The new count is taken over.
                owners.push(unsafe {
                    Arc::increment_strong_count(value.as_ptr());
                    Arc::from_raw(value.as_ptr())
                });
            }
            self.guard = None;
        }
    }
}
