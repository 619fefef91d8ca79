//! Targets with their types erased: those of an event that is being fired, and those that handlers listen to.

#![allow(unsafe_code)]

use std::any::Any;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::Arc;

use super::EventType;
use crate::support::SeededHasher;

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

    #[inline]
    fn hash<T: Target>(&self, value: &T, seed: u64) -> u64 {
        let mut hasher = SeededHasher(seed ^ self.identity.key()[0]);
        value.hash(&mut hasher);
        hasher.finish()
    }
}

/// A borrowed target, with its hash.
#[derive(Clone, Copy)]
pub(crate) struct TargetRef<'a> {
    pub hash: u64,
    ty: &'a TargetType,
    value: NonNull<u8>,
}

impl TargetRef<'_> {
    /// It runs this side's `Eq`, so that a panic in it is the caller's own, and not that of some other library.
    #[inline]
    pub fn is(self, other: &TargetValue) -> bool {
        // SAFETY: both values are alive and shared, and have just been found to be of one type.
        self.ty.identity == other.ty.identity && unsafe { (self.ty.equals)(self.value, other.borrow().value) }
    }
}

/// An owned target, with its hash.
pub(crate) struct TargetValue {
    hash: u64,
    ty: TargetType,
    value: Arc<dyn Any + Send + Sync>,
}

impl TargetValue {
    /// `identity` is that of `T` on the bus whose `seed` this is.
    pub fn new<T: Target>(value: Arc<T>, identity: &'static EventType, seed: u64) -> Self {
        let ty = TargetType { identity, ..TargetType::of::<T>() };
        Self { hash: ty.hash(&*value, seed), ty, value }
    }

    pub fn identity(&self) -> &'static EventType {
        self.ty.identity
    }

    #[inline]
    pub fn borrow(&self) -> TargetRef<'_> {
        TargetRef { hash: self.hash, ty: &self.ty, value: NonNull::from(&*self.value).cast() }
    }
}

/// Takes the targets that one field of an event gives.
#[repr(C)]
pub struct TargetSink<'a, T> {
    ty: &'a TargetType,
    seed: u64,
    take: &'a mut dyn FnMut(TargetRef<'_>),
    value: PhantomData<fn(T) -> T>,
}

impl<T: Target> TargetSink<'_, T> {
    /// Says that the event has this target.
    #[inline]
    pub fn add(&mut self, target: &T) {
        (self.take)(TargetRef {
            hash: self.ty.hash(target, self.seed),
            ty: self.ty,
            value: NonNull::from(target).cast(),
        });
    }
}

/// Takes a readable event, and a `TargetSink`.
type ErasedVisit = unsafe fn(NonNull<u8>, NonNull<u8>);

/// A field marked `#[event(target)]`.
#[derive(Clone, Copy)]
pub struct TargetField {
    pub(crate) ty: TargetType,
    /// The most targets that it can give.
    pub(crate) capacity: usize,
    visit: ErasedVisit,
}

impl TargetField {
    /// A field of `E`, whose targets `visit` gives: `capacity` of them at most.
    pub const fn new<E, T: Target>(capacity: usize, visit: fn(&E, &mut TargetSink<'_, T>)) -> Self {
        // SAFETY: the two types differ only in what their thin pointers point at, so they are called alike.
        let visit = unsafe { std::mem::transmute::<fn(&E, &mut TargetSink<'_, T>), ErasedVisit>(visit) };
        Self { ty: TargetType::of::<T>(), capacity, visit }
    }

    /// Gives `take` the field's targets.
    ///
    /// # Safety
    ///
    /// `event` points at a readable event of the type that the field was made for.
    #[inline(always)]
    pub(crate) unsafe fn visit(&self, event: NonNull<u8>, seed: u64, take: &mut dyn FnMut(TargetRef<'_>)) {
        let mut sink: TargetSink<'_, ()> = TargetSink { ty: &self.ty, seed, take, value: PhantomData };
        // SAFETY: the caller vouches for the event. A sink is laid out alike for every `T`, and this one has the type
        // of the field's own.
        unsafe { (self.visit)(event, NonNull::from(&mut sink).cast()) }
    }
}
