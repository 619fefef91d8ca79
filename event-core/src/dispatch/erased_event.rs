//! An event that is being fired, without its type.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ptr::NonNull;

use crate::handler::{Pointer, TargetRef};
use crate::vocabulary::{Event, EventType, Lent, TakesState};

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
        ErasedEvent::new(self)
    }
}

macro_rules! takes_any_state {
    ($($event:ty),*) => {$(
        /// Whether the state fits shows only when the event is fired.
        impl<S: ?Sized + 'static> TakesState<S> for $event {
            fn __lend(state: &mut S) -> Lent<'_, S> {
                Lent::new(std::any::TypeId::of::<S>(), state)
            }
        }
    )*};
}

takes_any_state!(dyn AnyEvent + '_, dyn AnyEvent + Send + '_);

/// A `&mut E`. Handlers borrow from `address`, so the flag may be read only while no mutating handler is under way,
/// and written only while no handler is.
pub struct ErasedEvent<'a> {
    pub(super) address: Pointer,
    /// The type of `E`, or one with the same layout.
    pub(crate) ty: &'static EventType,
    borrow: PhantomData<&'a mut ()>,
}

impl<'a> ErasedEvent<'a> {
    #[inline(always)]
    pub(crate) fn new<E: Event>(event: &'a mut E) -> Self {
        Self { address: NonNull::from(event).cast(), ty: EventType::of::<E>(), borrow: PhantomData }
    }

    #[inline]
    pub(super) fn targets(&self) -> impl Iterator<Item = TargetRef<'_>> {
        // SAFETY: `address` points at a borrowed event of type `ty`.
        unsafe { TargetRef::all_of(self.ty, self.address) }
    }

    /// The cancelled flag, for a look after each handler that costs no call.
    #[inline(always)]
    pub(super) fn flag(&self) -> Flag<'a> {
        let byte: Pointer = match self.ty.flag_offset {
            // SAFETY: the offset is that of a field of the event.
            Some(offset) => unsafe { self.address.add(offset) },
            None if self.ty.cancellable => NonNull::from(&2),
            None => NonNull::from(&0),
        };
        Flag(byte, PhantomData)
    }

    #[inline(always)]
    pub(crate) fn is_cancelled(&self) -> bool {
        // SAFETY: `address` points at a borrowed event of type `ty`.
        self.ty.cancellable && unsafe { (self.ty.is_cancelled)(self.address) }
    }

    /// The same, without a call if `flag` knows.
    #[inline(always)]
    pub(super) fn read(&self, flag: Flag<'a>) -> bool {
        match flag.byte() {
            known @ (0 | 1) => known == 1,
            _ => self.is_cancelled(),
        }
    }

    pub(super) fn cancel(&mut self) {
        // SAFETY: as above, and the borrow is exclusive.
        unsafe { (self.ty.cancel)(self.address) }
    }
}

/// The event's own `bool`, or a stand-in. That of an event which has to be asked is neither `false` nor `true`.
#[derive(Clone, Copy)]
pub(super) struct Flag<'a>(Pointer, PhantomData<&'a ()>);

impl Flag<'_> {
    #[inline(always)]
    fn byte(&self) -> u8 {
        // SAFETY: it is a static, or a `bool` in the borrowed event.
        unsafe { self.0.read() }
    }

    /// Whether the flag is known to have this value.
    #[inline(always)]
    pub fn is_surely(&self, cancelled: bool) -> bool {
        self.byte() == u8::from(cancelled)
    }
}
