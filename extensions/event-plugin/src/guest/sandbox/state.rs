//! The host's state, on its way through a guest to the methods that the guest calls.

use std::any::Any;

scoped_tls_hkt::scoped_thread_local!(static mut STATE: for<'a> &'a mut (dyn Any + 'static));

/// Lets the methods that are called during `body` have `state`. Without one, they have that of an outer call, if any.
#[inline]
pub(crate) fn lend<R>(state: Option<&mut dyn Any>, body: impl FnOnce() -> R) -> R {
    match state {
        Some(state) => STATE.set(state, body),
        None => body(),
    }
}

/// Gives `body` the state, which nothing that it calls can get meanwhile.
#[cfg(feature = "sandbox")]
pub(super) fn borrow<R>(body: impl FnOnce(Option<&mut dyn Any>) -> R) -> R {
    if STATE.is_set() { STATE.with(|state| body(Some(state))) } else { body(None) }
}
