//! Targets with their types erased: those of an event that is being fired, and those that handlers listen to.

#![allow(unsafe_code)]

use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::Arc;

use super::EventType;
use crate::support::{Index, SeededHasher};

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
pub(crate) struct TargetType {
    /// That of the type, or in a native plugin that of the host's type which it stands for.
    pub identity: &'static EventType,
    /// Takes pointers to two readable values of the type.
    equals: unsafe fn(NonNull<u8>, NonNull<u8>) -> bool,
}

impl TargetType {
    const fn of<T: Target>() -> Self {
        // SAFETY: `TargetRef::is` alone calls this, with two values whose identity is that of `T`.
        let equals: unsafe fn(NonNull<u8>, NonNull<u8>) -> bool =
            |a, b| unsafe { a.cast::<T>().as_ref() == b.cast::<T>().as_ref() };
        Self { identity: EventType::of_target::<T>(), equals }
    }
}

#[inline(always)]
fn hash<T: Target>(value: &T, seed: u64) -> u64 {
    let mut hasher = SeededHasher(seed);
    value.hash(&mut hasher);
    hasher.finish()
}

/// A borrowed target, with its hash.
#[derive(Clone, Copy)]
pub(crate) struct TargetRef<'a> {
    pub hash: u64,
    ty: &'a TargetType,
    value: NonNull<u8>,
}

impl TargetRef<'_> {
    /// It runs the `Eq` of the borrowed target's type.
    #[inline(always)]
    pub fn is(&self, other: &TargetValue) -> bool {
        // SAFETY: both values are alive and shared, and have just been found to be of one type.
        self.ty.identity == other.identity && unsafe { (self.ty.equals)(self.value, other.address) }
    }
}

/// An owned target.
#[derive(Clone)]
pub(crate) struct TargetValue {
    identity: &'static EventType,
    /// That of what `_owner` holds.
    address: NonNull<u8>,
    _owner: Arc<dyn Send + Sync>,
}

// SAFETY: the address stands for a reference to the owner's value, which is `Sync`.
unsafe impl Send for TargetValue {}
// SAFETY: the address stands for a reference to the owner's value, which is `Sync`.
unsafe impl Sync for TargetValue {}

impl TargetValue {
    /// Gives `body` the target both ways. `identity` is that of `T` on the bus whose `seed` this is.
    pub fn with<T: Target, R>(
        value: &Arc<T>,
        identity: &'static EventType,
        seed: u64,
        body: impl FnOnce(Self, &TargetRef<'_>) -> R,
    ) -> R {
        let (ty, address) = (&TargetType { identity, ..TargetType::of::<T>() }, NonNull::from(&**value).cast());
        body(
            Self { identity, address, _owner: Arc::clone(value) as _ },
            &TargetRef { hash: hash(&**value, seed), ty, value: address },
        )
    }

    pub fn identity(&self) -> &'static EventType {
        self.identity
    }
}

/// Whoever asks for the targets of an event.
pub(crate) struct TargetSearch<'a> {
    pub seed: u64,
    /// With this, only the targets whose hashes it has are wanted.
    pub index: Option<&'a Index>,
    pub take: &'a mut dyn FnMut(&TargetRef<'_>),
}

/// Takes the targets that one field of an event gives.
#[repr(C)]
pub struct TargetSink<'a, 's, T> {
    ty: &'a TargetType,
    search: &'a mut TargetSearch<'s>,
    value: PhantomData<fn(T) -> T>,
}

impl<T: Target> TargetSink<'_, '_, T> {
    /// Says that the event has this target.
    #[inline(always)]
    pub fn add(&mut self, target: &T) {
        let hash: u64 = hash(target, self.search.seed);
        if self.search.index.is_none_or(|index| index.find(hash, hash as usize).is_some()) {
            (self.search.take)(&TargetRef { hash, ty: self.ty, value: NonNull::from(target).cast() });
        }
    }
}

/// Takes a readable event, and the sink for the type of the field's targets.
type ErasedVisit = unsafe fn(NonNull<u8>, &mut TargetSink<'_, '_, ()>);

/// A field marked `#[event(target)]` or `#[event(targets)]`.
#[derive(Clone, Copy)]
pub struct TargetField {
    pub(crate) ty: TargetType,
    /// The most targets that it can give.
    pub(crate) capacity: usize,
    visit: ErasedVisit,
}

impl TargetField {
    /// A field of `E`, whose targets `visit` gives: `capacity` of them at most.
    pub const fn new<E, T: Target>(capacity: usize, visit: fn(&E, &mut TargetSink<'_, '_, T>)) -> Self {
        // SAFETY: the two types differ only in what their thin pointers point at, so they are called alike.
        let visit = unsafe { std::mem::transmute::<fn(&E, &mut TargetSink<'_, '_, T>), ErasedVisit>(visit) };
        Self { ty: TargetType::of::<T>(), capacity, visit }
    }

    /// Gives the search the field's targets.
    ///
    /// # Safety
    ///
    /// `event` points at a readable event of the type that the field was made for.
    #[inline(always)]
    pub(crate) unsafe fn visit(&self, event: NonNull<u8>, search: &mut TargetSearch<'_>) {
        // SAFETY: the caller vouches for the event. A sink is laid out alike for every `T`, and this one has the type
        // of the field's own.
        unsafe { (self.visit)(event, &mut TargetSink { ty: &self.ty, search, value: PhantomData }) }
    }
}
