//! The traits of events.

#![allow(unsafe_code)]

use std::marker::PhantomData;

use super::event_type::{EventType, Naming, Parent, Typed};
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
    const __NAMING: Naming = Naming::new::<Self>(None, 1, "", &[]);

    #[doc(hidden)]
    const __CANCELLABLE: bool = false;

    /// Where the flag is, if it is a plain `bool` that a fire may read without a call.
    #[doc(hidden)]
    const __FLAG_OFFSET: Option<usize> = None;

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
        E::__CANCELLABLE,
        "this `Cancellable` impl has bounds that the event's own definition lacks; move them there"
    );
}
