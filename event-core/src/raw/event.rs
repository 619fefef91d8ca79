//! Events, and their type-erased form.

use std::any::{TypeId, type_name};
use std::fmt;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::ptr::NonNull;

/// A value that can be fired. Implement it with `#[derive(Event)]`.
///
/// # Safety
///
/// The bus finds handlers by the type `At<'static>` and hands them a `Self`. So `At<'a>` must be `Self` with its
/// lifetime replaced by `'a`, and `Self` must have no other lifetime: where a type has several, the impl must require
/// them to be equal. The hidden items must keep their defaults.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an event",
    label = "not an event",
    note = "put `#[derive(Event)]` on the type, or wrap it in a struct that has it",
    note = "a handler takes the event first, and then `&Context` if it needs it"
)]
pub unsafe trait Event: Sized {
    /// This event, borrowing for `'a`. A handler has to accept it for every `'a`, so no borrow can escape a fire.
    type At<'a>: 'a;

    #[doc(hidden)]
    const __TYPE: Typed<Self> = Typed(EventType::of::<Self>(), PhantomData);

    #[doc(hidden)]
    const __PARENT: Option<Parent> = None;

    #[doc(hidden)]
    const __CANCELLABLE: bool = false;

    #[doc(hidden)]
    #[inline]
    fn __is_cancelled(_event: &Self) -> bool {
        false
    }

    #[doc(hidden)]
    #[inline]
    fn __cancel(_event: &mut Self) {}
}

/// An event that borrows nothing. Code that is generic over events needs this bound to name them in handlers.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an event that owns its data",
    note = "it needs `#[derive(Event)]`, and no lifetime parameter"
)]
pub trait OwnedEvent: for<'a> Event<At<'a> = Self> + 'static {}

#[diagnostic::do_not_recommend]
impl<E: for<'a> Event<At<'a> = E> + 'static> OwnedEvent for E {}

/// An event whose action handlers can deny. Implement it with `#[derive(Cancellable)]`, or by hand.
///
/// A hand-written impl has to cover every instance of a generic event, or the bus does not see the flag.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be cancelled",
    label = "this needs an event that can be cancelled",
    note = "give the event `#[derive(Cancellable)]` and a `cancelled: bool` field, or do without this option"
)]
pub trait Cancellable {
    /// Whether the action is denied.
    fn is_cancelled(&self) -> bool;

    /// Denies the action, or allows it again.
    fn set_cancelled(&mut self, cancelled: bool);

    /// Denies the action.
    #[inline]
    fn cancel(&mut self) {
        self.set_cancelled(true);
    }

    /// Does not compile where `derive(Event)` could not see this impl, so that the bus would ignore the flag.
    #[doc(hidden)]
    #[inline]
    fn __assert_visible()
    where
        Self: Event,
    {
        const {
            assert!(
                Self::__CANCELLABLE,
                "this `Cancellable` impl has bounds that the event's own definition lacks; move them there"
            )
        }
    }
}

/// The [`EventType`] of `E`, and proof of it.
pub struct Typed<E>(&'static EventType, PhantomData<*mut E>);

/// Where an event keeps its parent.
#[derive(Clone, Copy, Debug)]
pub struct Parent {
    pub(crate) event: &'static EventType,
    pub(crate) offset: usize,
}

impl Parent {
    /// The field at `offset`. `field` is never called: it shows that the field is exactly a `P`.
    pub const fn new<C, P>(parent: Typed<P>, offset: usize, _field: fn(&mut C) -> *mut P) -> Option<Self> {
        Some(Self { event: parent.0, offset })
    }
}

/// An event's type, at run time. It compares by type identity, never by name.
pub struct EventType {
    pub(crate) id: TypeId,
    pub(crate) parent: Option<Parent>,
    name: fn() -> &'static str,
    cancellable: bool,
    is_cancelled: unsafe fn(NonNull<u8>) -> bool,
    cancel: unsafe fn(NonNull<u8>),
}

impl EventType {
    /// The type of `E`.
    #[inline(always)]
    pub const fn of<E: Event>() -> &'static Self {
        const {
            &Self {
                id: TypeId::of::<E::At<'static>>(),
                parent: E::__PARENT,
                name: type_name::<E>,
                cancellable: E::__CANCELLABLE,
                // SAFETY: only `AnyEvent` calls this, with a pointer to an `E`.
                is_cancelled: |event| E::__is_cancelled(unsafe { event.cast().as_ref() }),
                // SAFETY: likewise, and it has the event to itself.
                cancel: |event| E::__cancel(unsafe { event.cast().as_mut() }),
            }
        }
    }

    /// The type's path, for people to read.
    pub fn name(&self) -> &'static str {
        (self.name)()
    }

    /// The type of its `#[event(parent)]` field.
    pub fn parent(&self) -> Option<&'static Self> {
        self.parent.map(|parent| parent.event)
    }

    /// Whether events of this type can be cancelled.
    pub fn is_cancellable(&self) -> bool {
        self.cancellable
    }

    /// Whether this is `E` or a descendant of `E`, so that it reaches the handlers of `E`.
    pub fn is<E: Event>(&self) -> bool {
        std::iter::successors(Some(self), |event| event.parent()).any(|event| event == Self::of::<E>())
    }
}

impl PartialEq for EventType {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl Eq for EventType {}

impl Hash for EventType {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.id.hash(state);
    }
}

impl fmt::Display for EventType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl fmt::Debug for EventType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// A `&mut E` without its type. Handlers borrow from `address`, so the flag may be read only while no mutating
/// handler is under way, and written only while no handler is.
pub(crate) struct AnyEvent<'a> {
    pub(super) address: NonNull<u8>,
    pub(super) ty: &'static EventType,
    borrow: PhantomData<&'a mut ()>,
}

impl<'a> AnyEvent<'a> {
    #[inline(always)]
    pub fn new<E: Event>(event: &'a mut E) -> Self {
        Self { address: NonNull::from(event).cast(), ty: EventType::of::<E>(), borrow: PhantomData }
    }

    #[inline]
    pub fn is_cancelled(&self) -> bool {
        // SAFETY: `address` points at a borrowed event of type `ty`.
        self.ty.cancellable && unsafe { (self.ty.is_cancelled)(self.address) }
    }

    pub fn cancel(&mut self) {
        // SAFETY: as above, and the borrow is exclusive.
        unsafe { (self.ty.cancel)(self.address) }
    }
}
