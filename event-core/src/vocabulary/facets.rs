//! The other ways in which handlers pick an event: by one of its targets, or by a trait that it implements.

#![allow(unsafe_code)]

use std::hash::{Hash, Hasher};
use std::ptr::NonNull;

use super::{EventType, WidePointer};

/// The most targets that an event and its ancestors may have together.
pub(crate) const MAX_TARGETS: usize = 8;

/// What a handler can listen to one of: a player's id, say.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a target",
    label = "not a target",
    note = "a target has to be `Clone + Eq + Hash + Send + Sync + 'static`"
)]
pub trait Target: Clone + Eq + Hash + Send + Sync + 'static {}

#[diagnostic::do_not_recommend]
impl<T: Clone + Eq + Hash + Send + Sync + 'static> Target for T {}

/// A target's type, and how to tell its values apart.
#[derive(Clone, Copy)]
pub struct TargetType {
    pub(crate) identity: &'static EventType,
    /// Both take pointers to readable values of the type.
    pub(crate) hash: unsafe fn(NonNull<u8>, &mut dyn Hasher),
    pub(crate) equals: unsafe fn(NonNull<u8>, NonNull<u8>) -> bool,
}

impl TargetType {
    /// That of `T`.
    pub const fn of<T: Target>() -> Self {
        Self {
            identity: EventType::of_target::<T>(),
            // SAFETY: promised by the caller.
            hash: |value, mut hasher| unsafe { value.cast::<T>().as_ref() }.hash(&mut hasher),
            // SAFETY: likewise.
            equals: |a, b| unsafe { a.cast::<T>().as_ref() == b.cast::<T>().as_ref() },
        }
    }
}

/// A field marked `#[event(target)]`.
#[derive(Clone, Copy)]
pub struct TargetField {
    pub(crate) ty: TargetType,
    pub(crate) offset: usize,
}

impl TargetField {
    /// The field at `offset`. `field` is never called: it shows that the field is exactly a `T`, and is aligned.
    pub const fn new<E, T: Target>(offset: usize, _field: fn(&mut E) -> *mut T) -> Self {
        Self { ty: TargetType::of::<T>(), offset }
    }
}

/// A trait named in `#[event(implements = ..)]`.
#[derive(Clone, Copy)]
pub struct TraitView {
    /// From [`EventType::of_trait`].
    pub identity: &'static EventType,
    /// From a pointer to the event to a pointer to the trait object.
    pub cast: fn(*mut u8) -> WidePointer,
}
