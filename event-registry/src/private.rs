//! What the macros' expansions name. Not covered by semantic versioning.

use std::any::Any;
use std::marker::PhantomData;
use std::sync::Arc;

pub use event_core::engine::{Callable, Filter, Home, Naming, ObserverResult, Parent, join, this_copy};
use event_core::engine::{Frame, Pending, Reply, Room, State};
#[cfg(not(feature = "linkme"))]
pub use inventory;
#[cfg(feature = "linkme")]
pub use linkme;

#[cfg(feature = "linkme")]
pub use crate::link::backend::EVENT_REGISTRY_0_1_ENTRIES;
pub use crate::link::values::Named;
pub use crate::link::{Entry, Kind};
use crate::listener::Unbound;
pub use crate::listener::{Declaration, Source, Specs};
use crate::{Cancellable, Context, Listener, cast};

/// Asks what `T` implements: the inherent items apply where they can, and [`Otherwise`] fills in for the rest.
pub struct Probe<T>(PhantomData<fn() -> T>);

impl<T> Probe<T> {
    #[inline(always)]
    pub fn of(_: &T) -> Self {
        Self(PhantomData)
    }
}

impl<T: Cancellable> Probe<T> {
    pub const CANCELLABLE: bool = true;

    #[inline(always)]
    pub fn is_cancelled(event: &T) -> bool {
        event.is_cancelled()
    }

    #[inline(always)]
    pub fn cancel(event: &mut T) {
        event.set_cancelled(true);
    }
}

impl<T: Send> Probe<T> {
    /// An async handler's future has to be `Send` if its reference to the event is.
    #[inline(always)]
    pub fn pending<'a>(self, room: Room<'a>, future: impl Future<Output = Reply> + Send + 'a) -> Pending<'a> {
        Pending::new(room, future)
    }
}

pub trait Otherwise<T>: Sized {
    const CANCELLABLE: bool = false;

    #[inline(always)]
    fn is_cancelled(_: &T) -> bool {
        false
    }

    #[inline(always)]
    fn cancel(_: &mut T) {}

    #[inline(always)]
    fn pending<'a>(self, _: Room<'a>, future: impl Future<Output = Reply> + 'a) -> Pending<'a> {
        Pending::local(future)
    }
}

impl<T> Otherwise<T> for Probe<T> {}

#[diagnostic::on_unimplemented(
    message = "the cancelled flag has to be a `bool`, not `{Self}`",
    label = "change this to `bool`",
    note = "to use another field as the flag, mark it `#[cancelled]`; or implement `Cancellable` by hand"
)]
pub trait Flag {
    fn is_cancelled(flag: &Self) -> bool;
    fn set_cancelled(flag: &mut Self, value: bool);
}

#[diagnostic::do_not_recommend]
impl Flag for bool {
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
    message = "after its event, a handler can only take `&Context`, not `{Self}`",
    label = "remove this parameter, or make it `&Context`",
    note = "a handler takes one event; write another handler for another event"
)]
pub trait ContextParameter<'a> {
    fn of(frame: &'a Frame) -> Self;
}

#[diagnostic::do_not_recommend]
impl<'a> ContextParameter<'a> for &'a Context {
    #[inline(always)]
    fn of(frame: &'a Frame) -> Self {
        cast::context(frame)
    }
}

#[diagnostic::on_unimplemented(
    message = "listener `{Self}` has to be `Send` and `Sync`, because any thread may fire",
    label = "a field of this type is tied to one thread",
    note = "use `Arc` for `Rc`; for `Cell` or `RefCell`, use a plain field and a `&mut self` handler"
)]
// As supertraits, `Send` and `Sync` would give an error each, and neither with this message.
pub trait Shareable {
    fn locked(self) -> Arc<State>;
    fn shared(self: Arc<Self>) -> Arc<State>;
}

#[diagnostic::do_not_recommend]
impl<T: Send + Sync + 'static> Shareable for T {
    fn locked(self) -> Arc<State> {
        State::locked(self)
    }

    fn shared(self: Arc<Self>) -> Arc<State> {
        State::shared(self)
    }
}

#[diagnostic::on_unimplemented(
    message = "`{Self}` has `&mut self` handlers, so it cannot be shared through an `Arc`",
    label = "not a listener of `&self` handlers only",
    note = "pass it to `register`, and reach it with `with_listener`"
)]
pub trait Unlocked {}

#[diagnostic::on_unimplemented(
    message = "`{Self}` has no `&mut self` handler, so it has no lock and cannot be lent by `&mut`",
    note = "use `with_listener`, with a `Mutex` or atomics for what changes"
)]
pub trait Locked {}

#[diagnostic::on_unimplemented(
    message = "`#[listener(auto)]` builds `{Self}` with `Default`, which it lacks",
    label = "add `#[derive(Default)]` to this type",
    note = "or remove `auto`, and pass a value to `bus.register`"
)]
pub trait Auto {
    const BUILD: fn() -> Unbound;
}

#[diagnostic::do_not_recommend]
impl<L: Listener + Default> Auto for L {
    const BUILD: fn() -> Unbound = || Unbound::owned(L::default());
}

#[diagnostic::on_unimplemented(
    message = "`timeout` needs a timer",
    label = "turn on the `tokio` feature of event-registry"
)]
pub trait Timeouts {
    const SUPPORTED: () = ();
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

pub fn copy<E: Detachable>(event: &E) -> Box<dyn Any + Send> {
    Box::new(event.clone())
}
