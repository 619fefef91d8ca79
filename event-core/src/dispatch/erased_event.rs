//! An event that is being fired, without its type.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ptr::NonNull;

use crate::handler::Pointer;
use crate::publish::Targets;
use crate::vocabulary::{Event, EventType, Lent, TakesState, TargetSearch};

/// An event whose type need not be known: a `Box<dyn AnyEvent>` holds any event, and can be fired.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an event",
    note = "put `#[derive(Event)]` on the type; for a `Box<dyn AnyEvent>`, pass `&mut *boxed`"
)]
pub trait AnyEvent {
    /// Its type.
    fn event_type(&self) -> &'static EventType;

    #[doc(hidden)]
    fn __erase(&mut self) -> ErasedEvent<'_>;
}

#[diagnostic::do_not_recommend]
impl<E: Event> AnyEvent for E {
    fn event_type(&self) -> &'static EventType {
        EventType::of::<E>()
    }

    #[inline(always)]
    fn __erase(&mut self) -> ErasedEvent<'_> {
        // SAFETY: a reference is not null. Unlike `NonNull::from`, this is not compiled once more for each event.
        let address: Pointer = unsafe { NonNull::new_unchecked(self as *mut E as *mut u8) };
        ErasedEvent { address, ty: E::__TYPE.0, borrow: PhantomData }
    }
}

macro_rules! takes_any_state {
    ($($event:ty),*) => {$(
        /// Whether the state fits shows only when the event is fired.
        impl<S: ?Sized + 'static> TakesState<S> for $event {
            fn __lend(state: &mut S) -> Lent<'_, S> {
                Lent::new(std::any::TypeId::of::<S>(), state, false)
            }

            fn __share(state: &S) -> Lent<'_, &S> {
                Lent::new(std::any::TypeId::of::<S>(), std::ptr::from_ref(state).cast_mut(), true)
            }
        }
    )*};
}

takes_any_state!(dyn AnyEvent + '_, dyn AnyEvent + Send + '_);

/// A `&'a mut E`.
pub struct ErasedEvent<'a> {
    address: Pointer,
    /// The type of `E`, or one with the same layout.
    ty: &'static EventType,
    borrow: PhantomData<&'a mut ()>,
}

impl<'a> ErasedEvent<'a> {
    /// # Safety
    ///
    /// `ty` is laid out like the event's own type.
    #[cfg(feature = "native")]
    pub(crate) unsafe fn retyped(self, ty: &'static EventType) -> Self {
        Self { ty, ..self }
    }

    #[inline(always)]
    pub(crate) fn reborrow(&mut self) -> ErasedEvent<'_> {
        ErasedEvent { address: self.address, ty: self.ty, borrow: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn ty(&self) -> &'static EventType {
        self.ty
    }

    /// Whoever goes through this pointer has to keep `self` borrowed meanwhile, and exclusively in order to write.
    #[inline(always)]
    pub(crate) fn address(&self) -> Pointer {
        self.address
    }

    #[inline(always)]
    pub(crate) fn targets(&self) -> impl Targets + '_ {
        EventsTargets { address: self.address, ty: self.ty, borrow: PhantomData }
    }

    /// The address of the cancelled flag if that is a plain `bool`, and otherwise that of a `false`.
    #[inline(always)]
    pub(crate) fn plain_flag(&self) -> *const bool {
        let own: *const bool = self.address.as_ptr().wrapping_add(self.ty.flag.offset).cast();
        std::hint::select_unpredictable(self.ty.flag.is_plain(), own, &false)
    }

    #[inline(always)]
    pub(crate) fn is_cancelled(&self) -> bool {
        // SAFETY: `address` points at a borrowed event of type `ty`.
        unsafe { self.ty.flag.read(self.address) }
    }

    pub(crate) fn cancel(&mut self) {
        // SAFETY: `address` points at an event of type `ty`, which is borrowed exclusively.
        unsafe { self.ty.flag.raise(self.address) }
    }
}

/// It is made from a borrow of the event for `'a`.
#[derive(Clone, Copy)]
struct EventsTargets<'a> {
    address: Pointer,
    ty: &'static EventType,
    borrow: PhantomData<&'a ()>,
}

impl Targets for EventsTargets<'_> {
    #[inline(always)]
    fn visit(self, search: &mut TargetSearch<'_>) {
        for (event, offset) in self.ty.lineage() {
            for field in event.targets {
                // SAFETY: the field is one of `event`, which lies at this offset inside the borrowed event.
                unsafe { field.visit(self.address.add(offset), search) };
            }
        }
    }
}
