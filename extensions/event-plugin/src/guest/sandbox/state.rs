//! The host's state, on its way through a guest to the methods that the guest calls.

use scoped_tls_hkt::ReborrowMut;

use crate::guest::values::kind::{AnyState, StateRef};

struct Lent<'a>(AnyState<'a>);

impl<'a> ReborrowMut<'a> for Lent<'_> {
    type Result = Lent<'a>;

    fn reborrow_mut(&'a mut self) -> Lent<'a> {
        Lent(match &mut self.0 {
            StateRef::Shared(state) => StateRef::Shared(*state),
            StateRef::Exclusive(state) => StateRef::Exclusive(*state),
        })
    }
}

scoped_tls_hkt::scoped_thread_local!(static mut STATE: for<'a> Lent<'a>);

/// Lets the methods that are called during `body` have `state`. Without one, they have that of an outer call, if any.
#[inline]
pub(crate) fn lend<R>(state: Option<AnyState<'_>>, body: impl FnOnce() -> R) -> R {
    match state {
        Some(state) => STATE.set(Lent(state), body),
        None => body(),
    }
}

/// Gives `body` the state, which nothing that it calls can get meanwhile.
#[cfg(feature = "sandbox")]
pub(super) fn borrow<R>(body: impl FnOnce(Option<AnyState<'_>>) -> R) -> R {
    if STATE.is_set() { STATE.with(|state| body(Some(state.0))) } else { body(None) }
}
