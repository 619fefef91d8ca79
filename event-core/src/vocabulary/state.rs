//! What a host lends to the handlers of an event.

#![allow(unsafe_code)]

use std::any::{Any, TypeId};
use std::marker::PhantomData;
use std::mem::MaybeUninit;

use super::EventType;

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

    /// Whether a fire may have only a `&` of the state. That of the origin counts, here and for the next two items.
    #[doc(hidden)]
    const __IS_SHARED: bool = false;

    /// That of `for<'s> fn(&'s (), *mut Self::State<'s>)`, which only an impl can show to be `'static`.
    #[doc(hidden)]
    const __STATE_ID: TypeId = TypeId::of::<()>();

    /// The state's size and alignment, by which a native plugin's idea of it is told from the host's.
    #[doc(hidden)]
    const __STATE_LAYOUT: usize = 0;

    /// The state for guests' methods, unless it borrows or has no size.
    #[doc(hidden)]
    fn __as_any<'a>(_state: StateRef<'a, Self::State<'_>>) -> Option<StateRef<'a, dyn Any>> {
        None
    }
}

/// Either kind of reference to a state.
pub enum StateRef<'a, S: ?Sized> {
    /// That of a `shared` state.
    Shared(&'a S),
    /// That of any other.
    Exclusive(&'a mut S),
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

    #[doc(hidden)]
    fn __share(state: &S) -> Lent<'_, &S>;
}

#[diagnostic::do_not_recommend]
impl<'s, E: StatefulEvent<__Origin: AcceptsState<'s, S>>, S: ?Sized> TakesState<S> for E {
    #[inline(always)]
    fn __lend(state: &mut S) -> Lent<'_, S> {
        Lent::new(TypeId::of::<<E::__Origin as StatefulEvent>::State<'static>>(), E::__Origin::coerce(state), false)
    }

    #[inline(always)]
    fn __share(state: &S) -> Lent<'_, &S> {
        let state: *mut S = std::ptr::from_ref(state).cast_mut();
        Lent::new(TypeId::of::<<E::__Origin as StatefulEvent>::State<'static>>(), E::__Origin::coerce(state), true)
    }
}

/// The type of an event's state, or of the one that a trait's handler takes.
#[derive(Clone, Copy)]
pub struct StateType {
    /// With `'static` for its lifetime.
    pub(crate) id: TypeId,
    /// Unlike `id`, this tells a `View<'_>` from a `View<'static>`.
    pub(crate) identity: &'static EventType,
    /// Whether a `&` of it will do.
    pub is_shared: bool,
}

impl StateType {
    /// That of `E`.
    pub const fn of<E: StatefulEvent>() -> Self {
        let identity: &EventType = EventType::of_state::<E::__Origin>();
        Self { id: TypeId::of::<E::State<'static>>(), identity, is_shared: E::__Origin::__IS_SHARED }
    }

    /// Whether a handler that takes this can be given the state of `event`.
    pub(crate) fn is_lent_by(&self, event: &EventType) -> bool {
        event.state.is_some_and(|lent| lent.identity == self.identity && (self.is_shared || !lent.is_shared))
    }
}

/// A borrow of a state, whose type is known only at run time. It is as `Send` as a `&'a mut S`.
pub struct Lent<'a, S: ?Sized> {
    id: TypeId,
    is_shared: bool,
    pointer: WidePointer,
    borrow: PhantomData<&'a mut S>,
}

impl<'a, S: ?Sized> Lent<'a, S> {
    /// `state` is borrowed for `'a`, and exclusively unless `is_shared`. `id` is that of `T`, with `'static` for its
    /// lifetime.
    #[inline(always)]
    pub(crate) fn new<T: ?Sized>(id: TypeId, state: *mut T, is_shared: bool) -> Self {
        Self { id, is_shared, pointer: WidePointer::new(state), borrow: PhantomData }
    }

    /// Its address, if it is the state of `event` and borrowed as that needs it. Both are of this copy of the crate.
    #[inline(always)]
    pub(crate) fn for_event(self, event: &EventType) -> Option<WidePointer> {
        let fits = |wanted: StateType| wanted.id == self.id && (wanted.is_shared || !self.is_shared);
        event.state.is_some_and(fits).then_some(self.pointer)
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
