//! A value that readers reach through a hazard pointer.
//!
//! A reader writes the value's address into a slot of its thread, then checks that the value is still published. A
//! writer replaces the value, runs the heavy fence and looks at every slot; if the value is in one, it is parked. A
//! reader that is done clears its slot and again checks that the value is still published. By the fences, either the
//! writer saw the slot clear or the reader sees the change, and then the last such reader drops the parked value. So
//! a value goes as soon as nothing reads it, and a reader that met no change does only plain loads and stores.

#![allow(unsafe_code)]

use std::ops::Deref;
use std::ptr::{self, NonNull};
use std::sync::Arc;

use super::barrier;
use super::hazard::{self, Slot, Unpublished};
use crate::support::sync::atomic::AtomicPtr;
use crate::support::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::support::sync::{Mutex, lock};

/// The current version of a value, or none.
pub(crate) struct Published<T> {
    /// Null, or `Arc::as_ptr` of what `owner` holds.
    current: AtomicPtr<T>,
    owner: Mutex<Option<Arc<T>>>,
}

impl<T> Default for Published<T> {
    fn default() -> Self {
        Self { current: AtomicPtr::new(ptr::null_mut()), owner: Mutex::new(None) }
    }
}

/// Values that were replaced. Dropping this drops each of them, at once or when its last reader is done.
#[derive(Default)]
pub(crate) struct Retired(Vec<Unpublished>);

impl Drop for Retired {
    fn drop(&mut self) {
        if !self.0.is_empty() {
            hazard::retire(std::mem::take(&mut self.0));
        }
    }
}

impl<T: Send + Sync + 'static> Published<T> {
    /// Publishes `value`. The one before it goes to `retired`.
    pub fn replace(&self, value: Option<Arc<T>>, retired: &mut Retired) {
        const { assert!(size_of::<T>() > 0) };
        let mut owner = lock(&self.owner);
        self.current.store(value.as_ref().map_or(ptr::null_mut(), |value| Arc::as_ptr(value).cast_mut()), Release);
        retired.0.extend(std::mem::replace(&mut *owner, value).map(|old| old as Unpublished));
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.current.load(Acquire).is_null()
    }

    /// Reads the current value through a hazard slot. `None` if there is no value or no slot, or if a writer came
    /// between.
    #[inline(always)]
    pub fn try_read(&self) -> Option<Hazard<'_, T>> {
        let (value, slot): (NonNull<T>, &Slot) = (NonNull::new(self.current.load(Acquire))?, hazard::free_slot()?);
        slot.store(value.as_ptr().cast(), Release);
        barrier::light();
        // The pointer to use is this one: the first may be that of a freed value at the same address.
        let current: *mut T = self.current.load(Acquire);
        if current != value.as_ptr() {
            std::hint::cold_path();
            drop(Hazard { value, source: self, slot });
            return None;
        }
        Some(Hazard { value: NonNull::new(current)?, source: self, slot })
    }

    /// The current value, kept alive for a read on this thread.
    #[inline]
    pub fn read(&self) -> Option<Reading<'_, T>> {
        match self.try_read() {
            Some(hazard) => Some(Reading::Hazard(hazard)),
            None if self.is_empty() => None,
            None => self.get().map(Reading::Counted),
        }
    }

    /// The current value, by way of the writers' lock.
    pub fn get(&self) -> Option<Arc<T>> {
        lock(&self.owner).clone()
    }
}

/// A value that a slot of this thread protects. It is not `Send`.
pub(crate) struct Hazard<'a, T> {
    value: NonNull<T>,
    source: &'a Published<T>,
    slot: &'static Slot,
}

impl<T> Deref for Hazard<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the value was still published after the slot named it, so `retire` sees the slot.
        unsafe { self.value.as_ref() }
    }
}

impl<T> Drop for Hazard<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        self.slot.store(ptr::null_mut(), Release);
        barrier::light();
        if self.source.current.load(Relaxed) != self.value.as_ptr() {
            hazard::release(self.value.as_ptr().cast());
        }
    }
}

/// A value that is protected in one way or the other.
pub(crate) enum Reading<'a, T> {
    Hazard(Hazard<'a, T>),
    Counted(Arc<T>),
}

impl<T> Reading<'_, T> {
    /// A reference that any thread can keep for any time.
    #[inline]
    pub fn into_shared(self) -> Arc<T> {
        match self {
            // SAFETY: the pointer came from an `Arc`, which the hazard keeps alive.
            Self::Hazard(hazard) => unsafe {
                Arc::increment_strong_count(hazard.value.as_ptr());
                Arc::from_raw(hazard.value.as_ptr())
            },
            Self::Counted(value) => value,
        }
    }
}

impl<T> Deref for Reading<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        match self {
            Self::Hazard(hazard) => hazard,
            Self::Counted(value) => value,
        }
    }
}
