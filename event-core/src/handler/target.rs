//! The one target that a handler listens to.

#![allow(unsafe_code)]

use std::hash::{BuildHasher, Hasher};
use std::sync::Arc;

use super::code::Pointer;
use super::listener::ListenerValue;
use crate::vocabulary::{EventType, Target, TargetType};

/// A target with its type erased.
#[derive(Clone)]
pub struct TargetValue {
    pub(crate) ty: TargetType,
    /// Kept like a listener, so that a panic in its destructor is contained.
    pub(super) value: Arc<ListenerValue>,
}

impl TargetValue {
    pub(crate) fn of<T: Target>(value: T) -> Self {
        Self { ty: TargetType::of::<T>(), value: ListenerValue::shared(Arc::new(value)) }
    }

    /// Its type's path.
    pub fn type_name(&self) -> &'static str {
        self.ty.identity.name()
    }

    /// Whether a fire of `event` can have this target.
    pub fn fits(&self, event: &EventType) -> bool {
        event.all_targets().any(|(field, _)| field.ty.identity == self.ty.identity)
    }

    pub(crate) fn borrow(&self) -> TargetRef<'_> {
        TargetRef { ty: &self.ty, value: self.value.address }
    }
}

impl PartialEq for TargetValue {
    fn eq(&self, other: &Self) -> bool {
        self.borrow() == other.borrow()
    }
}

/// A `&'a T` for a target's type `T`.
#[derive(Clone, Copy)]
pub(crate) struct TargetRef<'a> {
    ty: &'a TargetType,
    value: Pointer,
}

impl<'a> TargetRef<'a> {
    /// The targets of an event.
    ///
    /// # Safety
    ///
    /// `event` points at a `ty` that is readable for `'a`.
    #[inline(always)]
    pub unsafe fn all_of(ty: &'a EventType, event: Pointer) -> impl Iterator<Item = Self> {
        ty.all_targets()
            .map(move |(field, offset)| Self { ty: &field.ty, value: event.map_addr(|at| at.saturating_add(offset)) })
    }

    #[inline(always)]
    pub fn hash_with(self, keys: &impl BuildHasher) -> u64 {
        let mut hasher = keys.build_hasher();
        hasher.write_u64(self.ty.identity.key()[0]);
        // SAFETY: the value is of this type.
        unsafe { (self.ty.hash)(self.value, &mut hasher) };
        hasher.finish()
    }
}

impl PartialEq for TargetRef<'_> {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        // SAFETY: both values are of this type.
        self.ty.identity == other.ty.identity && unsafe { (self.ty.equals)(self.value, other.value) }
    }
}
