//! Bounds that turn a mistake in a handler into a message that says what to do.

use std::marker::PhantomData;

use event_core::engine::{Arg, Code, Frame, Reply, assert_flag_is_visible};
use event_core::{Cancellable, Event, OwnedEvent, Priority};

use crate::declare::{AnyListener, Unbound};
use crate::{Context, cast};

#[diagnostic::on_unimplemented(
    message = "the cancelled flag has to be a `bool`, not `{Self}`",
    label = "change this to `bool`",
    note = "to use another field as the flag, mark it `#[cancelled]`; or implement `Cancellable` by hand"
)]
pub trait FlagField {
    type Bool;

    fn is_cancelled(flag: &Self) -> bool;
    fn set_cancelled(flag: &mut Self, value: bool);
}

#[diagnostic::do_not_recommend]
impl FlagField for bool {
    type Bool = Self;

    #[inline(always)]
    fn is_cancelled(flag: &Self) -> bool {
        *flag
    }

    #[inline(always)]
    fn set_cancelled(flag: &mut Self, value: bool) {
        *flag = value;
    }
}

#[diagnostic::on_unimplemented(
    message = "a handler borrows its event, because other handlers get it too",
    label = "write `&{T}`, or `&mut {T}` to change it",
    note = "a monitor, or a `concurrent` or `detached` handler, can only take `&`"
)]
// Were `T` the implementing type, the compiler would add a suggestion that does not compile.
pub trait EventReference<T, const MUT: bool> {
    type Event;
    type Given;
    const CONVERT: fn(Self::Given) -> T;
}

#[diagnostic::do_not_recommend]
impl<'a, E, const MUT: bool> EventReference<&'a E, MUT> for () {
    type Event = E;
    type Given = &'a E;
    const CONVERT: fn(&'a E) -> &'a E = |given| given;
}

#[diagnostic::do_not_recommend]
impl<'a, E> EventReference<&'a mut E, true> for () {
    type Event = E;
    type Given = &'a mut E;
    const CONVERT: fn(&'a mut E) -> &'a mut E = |given| given;
}

#[diagnostic::on_unimplemented(
    message = "this parameter can only be `&Context`, not `{Self}`",
    label = "remove this parameter, or make it `&Context`",
    note = "a handler takes one event, then `&` or `&mut` of its state, then `&Context`",
    note = "a `detached` handler gets no state"
)]
pub trait ContextParameter<'a> {
    fn of(frame: &'a Frame<'a>) -> Self;
}

#[diagnostic::do_not_recommend]
impl<'a> ContextParameter<'a> for &'a Context {
    #[inline(always)]
    fn of(frame: &'a Frame<'a>) -> Self {
        cast::context(frame)
    }
}

#[diagnostic::on_unimplemented(
    message = "`#[listener(auto)]` builds `{Self}` with `Default`, which it lacks",
    label = "add `#[derive(Default)]` to this type",
    note = "or remove `auto`, and pass a value to `bus.register`"
)]
pub trait Auto {
    const BUILD: fn() -> Unbound;
}

#[diagnostic::do_not_recommend]
impl<L: AnyListener + Default> Auto for L {
    const BUILD: fn() -> Unbound = || Unbound::owned(L::default());
}

#[diagnostic::on_unimplemented(
    message = "`timeout` needs a timer",
    label = "turn on the `tokio` feature of event-registry"
)]
pub trait Timeouts {
    /// Added to the timeout.
    const ZERO: u64 = 0;
}

#[cfg(feature = "tokio")]
impl Timeouts for () {}

#[diagnostic::on_unimplemented(
    message = "a `detached` handler gets a clone of `{Self}` on another thread",
    label = "the event has to be `Clone` and `Send`, and borrow nothing"
)]
pub trait Detachable: Clone + Send + 'static {}

#[diagnostic::do_not_recommend]
impl<E: Clone + Send + 'static> Detachable for E {}

pub const fn detached<S: 'static, E: OwnedEvent + Detachable, const S_MUT: bool>(
    adapter: for<'a> fn(Arg<'a, S, S_MUT>, Arg<'a, E, false>, &'a Frame<'a>) -> Reply,
) -> Code {
    Code::detached(adapter)
}

/// It is called as a method, so that a reference or an `Arc` around a collection will do too.
pub trait Collection<'a> {
    type Items;

    fn __items(&'a self) -> Self::Items;
}

impl<'a, C: ?Sized + 'a> Collection<'a> for C
where
    &'a C: IntoIterator,
{
    type Items = <&'a C as IntoIterator>::IntoIter;

    #[inline(always)]
    fn __items(&'a self) -> Self::Items {
        self.into_iter()
    }
}

/// Pins the lifetimes that the compiler infers in a cast to a trait object, such as that of a `Box<dyn Display>` among
/// the trait's arguments.
///
/// Handlers take them to be `'static`. If the cast could choose the event's own, a handler could keep a borrow. So the
/// cast stands in one `match` with this value, and both have to become the same type.
#[inline(always)]
pub const fn no_object<T: ?Sized + 'static>(_: PhantomData<*mut T>) -> Option<*mut T> {
    None
}

/// `true`, for an option that needs the event's cancelled flag.
pub const fn needs_flag<E: Event + Cancellable>() -> bool {
    assert_flag_is_visible::<E>();
    true
}

/// A priority that is a constant of the user's, so that the macro could not see whether it makes a monitor.
pub const fn checked_priority(priority: Priority, has_a_say: bool) -> Priority {
    assert!(
        !(has_a_say && matches!(priority, Priority::Monitor)),
        "this priority is `Monitor`, so the handler cannot take `&mut`, return `Flow` or have `cancel_on_failure`"
    );
    priority
}

/// Fails once code is generated, which happens only if nothing else is wrong. So the compiler's own error is the
/// only one where there is one, and a handler that could not be read is never left out in silence.
pub fn fail_unless_failed<const NO_HANDLERS: bool>() {
    const {
        assert!(!NO_HANDLERS, "this listener has no handlers; mark a method with `#[event_handler]`");
        panic!("`#[event_handler]` cannot read the signature of this function; move what is unusual into another one");
    }
}
