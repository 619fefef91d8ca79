//! What a host lends to the handlers of an event.

#![allow(unsafe_code)]

use std::any::{Any, TypeId, type_name};
use std::marker::PhantomData;
use std::mem::MaybeUninit;

/// An event whose handlers may use the host's state. `#[event(state = World)]` implements it, also for its children.
///
/// # Safety
///
/// Only the derive may implement it: the state has to be the one that the `Event` impl names.
#[diagnostic::on_unimplemented(
    message = "`{Self}` has no state",
    note = "add `#[event(state = World)]` below its `#[derive(Event)]`, with the type that the host lends"
)]
pub unsafe trait StatefulEvent {
    /// The state, borrowing for `'s`. A handler has to accept it for every `'s`.
    type State<'s>: ?Sized + 's;

    /// The event that names the state: this one, or an ancestor.
    #[doc(hidden)]
    type __Origin: StatefulEvent;

    /// The state for guests' methods, unless it borrows or has no size.
    #[doc(hidden)]
    fn __as_any<'a>(_state: &'a mut Self::State<'_>) -> Option<&'a mut dyn Any> {
        None
    }
}

/// Says that an `S` can stand for the event's state: it is that, or implements its trait.
///
/// # Safety
///
/// `coerce` returns the pointer that it is given. It keeps its default only if `S` is the state itself.
#[doc(hidden)]
pub unsafe trait AcceptsState<'s, S: ?Sized>: StatefulEvent {
    #[inline(always)]
    fn coerce(state: *mut S) -> *mut Self::State<'s> {
        // SAFETY: an impl that keeps this has the same type on both sides.
        unsafe { *(&raw const state as *const *mut Self::State<'s>) }
    }
}

/// An event that can be fired with an `S` as its state.
#[diagnostic::on_unimplemented(
    message = "`{Self}` does not take `{S}` as its state",
    label = "not this event's state",
    note = "pass the type that the event, or its ancestor, names in `#[event(state = ..)]`",
    note = "an event that has no state is fired with `fire`"
)]
pub trait TakesState<S: ?Sized> {
    #[doc(hidden)]
    fn __lend(state: &mut S) -> Lent<'_, S>;
}

#[diagnostic::do_not_recommend]
impl<'s, E: StatefulEvent<__Origin: AcceptsState<'s, S>>, S: ?Sized> TakesState<S> for E {
    #[inline(always)]
    fn __lend(state: &mut S) -> Lent<'_, S> {
        Lent::new(TypeId::of::<<E::__Origin as StatefulEvent>::State<'static>>(), E::__Origin::coerce(state))
    }
}

/// The type of an event's state.
#[derive(Clone, Copy)]
pub struct StateType {
    pub(crate) id: TypeId,
    pub(crate) name: fn() -> &'static str,
}

impl StateType {
    /// That of `E`.
    pub const fn of<E: StatefulEvent>() -> Self {
        Self { id: TypeId::of::<E::State<'static>>(), name: type_name::<E::State<'static>> }
    }
}

/// A `&'a mut S`, or what that coerces to, with its type known only at run time.
pub struct Lent<'a, S: ?Sized> {
    pub(crate) id: TypeId,
    pub(crate) pointer: WidePointer,
    borrow: PhantomData<&'a mut S>,
}

impl<'a, S: ?Sized> Lent<'a, S> {
    /// `state` is borrowed for `'a`. `id` is that of `T`, with `'static` for its lifetime.
    #[inline(always)]
    pub(crate) fn new<T: ?Sized>(id: TypeId, state: *mut T) -> Self {
        Self { id, pointer: WidePointer::new(state), borrow: PhantomData }
    }
}

/// The bits of a `*mut T`, for state or a trait object, which may be unsized. As two fields, they are passed in registers.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct WidePointer(MaybeUninit<*mut ()>, MaybeUninit<*mut ()>);

// SAFETY: it is only bits. Whoever turns them into a reference answers for the thread that this happens on.
unsafe impl Send for WidePointer {}
// SAFETY: it is only bits, and never changes.
unsafe impl Sync for WidePointer {}

impl WidePointer {
    /// Forgets the pointer's type.
    #[expect(clippy::not_unsafe_ptr_arg_deref, reason = "the pointer is only stored")]
    #[inline(always)]
    pub fn new<T: ?Sized>(pointer: *mut T) -> Self {
        const { assert!(size_of::<*mut T>() <= size_of::<Self>()) };
        let mut wide = Self(MaybeUninit::uninit(), MaybeUninit::uninit());
        // SAFETY: it fits, and is aligned as a pointer is.
        unsafe { (&raw mut wide).cast::<*mut T>().write(pointer) };
        wide
    }

    /// Where the `*mut T` is.
    #[inline(always)]
    pub(crate) fn address(&self) -> std::ptr::NonNull<u8> {
        std::ptr::NonNull::from(self).cast()
    }
}
