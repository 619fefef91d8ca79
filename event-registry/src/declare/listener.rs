//! Listeners.

use std::sync::Arc;

use event_core::engine::{ListenerValue, TargetKey};

use super::{Declaration, UnboundHandler};

/// A value with handlers, which is `Send` and `Sync`. Implement it with [`#[listener]`](macro@crate::listener).
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a listener",
    label = "not a listener",
    note = "put `#[listener]` on the `impl` block that holds its handlers",
    note = "a `#[listener(local)]` goes to `register_local`, an `Arc` to `register_shared`, and a closure to `bus.on::<E>().handle(..)`"
)]
pub trait Listener: Shareable + Sized + 'static {
    #[doc(hidden)]
    type __Lock: LockKind;

    #[doc(hidden)]
    const __HANDLERS: &'static [Declaration];
}

/// A [`Listener`], or a `#[listener(local)]`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a listener",
    label = "not a listener",
    note = "put `#[listener]` on the `impl` block that holds its handlers"
)]
#[doc(hidden)]
pub trait AnyListener: Sized + 'static {
    type __Lock: LockKind;

    const __HANDLERS: &'static [Declaration];

    fn __into_value(self) -> Arc<ListenerValue> {
        ListenerValue::local(self, Self::__Lock::EXISTS)
    }
}

#[diagnostic::do_not_recommend]
impl<L: Listener> AnyListener for L {
    type __Lock = <L as Listener>::__Lock;

    const __HANDLERS: &'static [Declaration] = <L as Listener>::__HANDLERS;

    fn __into_value(self) -> Arc<ListenerValue> {
        if <L as Listener>::__Lock::EXISTS { L::locked(self) } else { L::shared(Arc::new(self)) }
    }
}

/// The lock of a listener that has a `&mut self` handler.
pub struct HasLock;
/// The lock of any other.
pub struct NoLock;

pub trait LockKind {
    const EXISTS: bool;
}

impl LockKind for HasLock {
    const EXISTS: bool = true;
}

impl LockKind for NoLock {
    const EXISTS: bool = false;
}

// Asking for an equal type would give the compiler's message, and not the ones below.
pub trait Is<T> {}

impl<T> Is<T> for T {}

/// A listener that has no lock.
#[diagnostic::on_unimplemented(
    message = "`{Self}` has `&mut self` handlers, so it cannot be shared through an `Arc`",
    label = "not a listener of `&self` handlers only",
    note = "pass it to `register`, and reach it with `with_listener`"
)]
pub trait Unlocked {}

#[diagnostic::do_not_recommend]
impl<L: Listener<__Lock: Is<NoLock>>> Unlocked for L {}

/// A listener that has a lock.
#[diagnostic::on_unimplemented(
    message = "`{Self}` has no `&mut self` handler, so it has no lock and cannot be lent by `&mut`",
    note = "use `with_listener`, with a `Mutex` or atomics for what changes"
)]
pub trait Locked {}

#[diagnostic::do_not_recommend]
impl<L: AnyListener<__Lock: Is<HasLock>>> Locked for L {}

#[diagnostic::on_unimplemented(
    message = "listener `{Self}` has to be `Send` and `Sync`, because any thread may fire",
    label = "a field of this type is tied to one thread",
    note = "use `Arc` for `Rc`; for `Cell` or `RefCell`, use a plain field and a `&mut self` handler",
    note = "or write `#[listener(local)]`, and fire on one thread only"
)]
#[doc(hidden)]
// As supertraits, `Send` and `Sync` would give an error each, and neither with this message.
pub trait Shareable {
    fn locked(self) -> Arc<ListenerValue>;
    fn shared(self: Arc<Self>) -> Arc<ListenerValue>;
}

#[diagnostic::do_not_recommend]
impl<T: Send + Sync + 'static> Shareable for T {
    fn locked(self) -> Arc<ListenerValue> {
        ListenerValue::locked(self)
    }

    fn shared(self: Arc<Self>) -> Arc<ListenerValue> {
        ListenerValue::shared(self)
    }
}

/// A listener, closure or free function, not yet bound to a bus.
pub struct Unbound {
    pub(crate) value: Arc<ListenerValue>,
    pub(crate) handlers: Vec<UnboundHandler>,
    pub(crate) targets: Vec<Arc<TargetKey>>,
}

impl Unbound {
    pub(crate) fn new(value: Arc<ListenerValue>, handlers: &[Declaration]) -> Self {
        Self { value, handlers: handlers.iter().map(Declaration::unbound).collect(), targets: Vec::new() }
    }

    pub(crate) fn owned<L: AnyListener>(listener: L) -> Self {
        Self::new(listener.__into_value(), L::__HANDLERS)
    }

    pub(crate) fn local<L: AnyListener>(listener: L) -> Self {
        Self::new(ListenerValue::local(listener, L::__Lock::EXISTS), L::__HANDLERS)
    }

    pub(crate) fn shared<L: Listener + Unlocked>(listener: Arc<L>) -> Self {
        Self::new(L::shared(listener), <L as Listener>::__HANDLERS)
    }
}
