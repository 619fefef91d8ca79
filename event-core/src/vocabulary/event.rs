//! The traits of events.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem::transmute;
use std::ptr::NonNull;

use super::event_type::{EventType, Parent, Typed};
use super::{StateType, TargetField, TraitView};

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
    note = "a handler takes the event first, and then its state and `&Context` if it needs them"
)]
pub unsafe trait Event: Sized {
    /// This event, borrowing for `'a`. A handler has to accept it for every `'a`, so no borrow can escape a fire.
    type At<'a>: 'a;

    #[doc(hidden)]
    const __TYPE: Typed<Self> = Typed(EventType::of::<Self>(), PhantomData);

    #[doc(hidden)]
    const __PARENT: Option<Parent> = None;

    #[doc(hidden)]
    const __STATE: Option<StateType> = None;

    #[doc(hidden)]
    const __TARGETS: &'static [TargetField] = &[];

    #[doc(hidden)]
    const __TRAITS: &'static [TraitView] = &[];

    #[doc(hidden)]
    const __NAME: Option<&'static str> = None;

    /// Only a program with native plugins needs this, and only there does the derive give it.
    #[doc(hidden)]
    const __LAYOUT: u64 = 0;

    #[doc(hidden)]
    const __FLAG: Flag = Flag::NONE;

    #[doc(hidden)]
    #[inline]
    fn __is_cancelled(event: &Self) -> bool {
        // SAFETY: the impl vouches that the flag is that of `Self`.
        unsafe { Self::__FLAG.read(NonNull::from(event).cast()) }
    }
}

/// Where an event's cancelled flag is, and how to get at it. It is plain data, so that an event needs no code for it.
#[derive(Clone, Copy)]
pub struct Flag {
    /// That of the `bool`, or of the event that has to be asked: the event itself, or an ancestor.
    pub(crate) offset: usize,
    pub(crate) access: FlagAccess,
}

#[derive(Clone, Copy)]
pub(crate) enum FlagAccess {
    Plain,
    None,
    ByCall { get: unsafe fn(NonNull<u8>) -> bool, set: unsafe fn(NonNull<u8>, bool) },
}

impl Flag {
    /// That of an event which cannot be cancelled.
    pub const NONE: Self = Self { offset: 0, access: FlagAccess::None };

    /// A `bool` at this offset.
    pub const fn plain(offset: usize) -> Self {
        Self { offset, access: FlagAccess::Plain }
    }

    /// The flag that the methods of `E` get at.
    pub const fn by_call<E: Cancellable>() -> Self {
        // SAFETY: the types differ only in what a thin pointer points at, so they are called alike.
        let get = unsafe { transmute::<fn(&E) -> bool, unsafe fn(NonNull<u8>) -> bool>(E::is_cancelled) };
        // SAFETY: the types differ only in what a thin pointer points at, so they are called alike.
        let set = unsafe { transmute::<fn(&mut E, bool), unsafe fn(NonNull<u8>, bool)>(E::set_cancelled) };
        Self { offset: 0, access: FlagAccess::ByCall { get, set } }
    }

    /// The same flag, for a child that has its parent at `offset`.
    pub const fn inside_child(self, offset: usize) -> Self {
        Self { offset: self.offset + offset, ..self }
    }

    /// Whether there is a flag.
    #[inline(always)]
    pub const fn exists(&self) -> bool {
        !matches!(self.access, FlagAccess::None)
    }

    /// Whether it is a `bool` that can be read without a call.
    #[inline(always)]
    pub const fn is_plain(&self) -> bool {
        matches!(self.access, FlagAccess::Plain)
    }

    /// # Safety
    ///
    /// `event` points at a readable event whose flag this is.
    #[inline(always)]
    pub(crate) unsafe fn read(&self, event: NonNull<u8>) -> bool {
        match self.access {
            // SAFETY: the event has a `bool` at this offset.
            FlagAccess::Plain => unsafe { event.add(self.offset).cast().read() },
            FlagAccess::None => false,
            // SAFETY: the event has the type whose method this is at this offset.
            FlagAccess::ByCall { get, .. } => unsafe { get(event.add(self.offset)) },
        }
    }

    /// # Safety
    ///
    /// `event` points at an exclusively borrowed event whose flag this is.
    pub(crate) unsafe fn raise(&self, event: NonNull<u8>) {
        match self.access {
            // SAFETY: the event has a `bool` at this offset.
            FlagAccess::Plain => unsafe { event.add(self.offset).cast().write(true) },
            FlagAccess::None => {}
            // SAFETY: the event has the type whose method this is at this offset.
            FlagAccess::ByCall { set, .. } => unsafe { set(event.add(self.offset), true) },
        }
    }
}

/// An event that borrows nothing. Code that is generic over events needs this bound to name them in handlers.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an event that owns its data",
    note = "it needs `#[derive(Event)]`, and no lifetime parameter"
)]
pub trait OwnedEvent: for<'a> Event<At<'a> = Self> + 'static {}

#[diagnostic::do_not_recommend]
impl<E: for<'a> Event<At<'a> = E> + 'static> OwnedEvent for E {}

/// An event with a stable name, by which plugins, journals and other machines know it.
///
/// Give it one with `#[event(name = "game:block_place")]`, and count changes to its fields with `version = 2`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` has no stable name",
    note = "add `#[event(name = \"namespace:name\")]` below its `#[derive(Event)]`"
)]
pub trait NamedEvent: Event {
    /// The name, as `namespace:name`.
    const NAME: &'static str;
    /// The version of its fields, 1 unless given.
    const VERSION: u32;
}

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
}

/// Fails where `derive(Event)` could not see the event's `Cancellable` impl, so that the bus would ignore the flag.
pub const fn assert_flag_is_visible<E: Event>() {
    assert!(
        E::__FLAG.exists(),
        "this `Cancellable` impl has bounds that the event's own definition lacks; move them there"
    );
}
