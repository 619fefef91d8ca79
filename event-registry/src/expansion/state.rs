//! The bounds that give a handler its event's state, and only that.

use std::marker::PhantomData;

use event_core::StatefulEvent;
use event_core::engine::{Frame, StateAccess, StateType};

use crate::{Context, cast};

#[diagnostic::on_unimplemented(
    message = "this event's parent has the state `{Self}`, so it cannot have `{T}`",
    note = "a child inherits its parent's state; remove its `state = ..`"
)]
pub trait SameState<T: ?Sized> {}

#[diagnostic::do_not_recommend]
impl<T: ?Sized> SameState<T> for T {}

/// Each public function checks for itself, so that the compiler points at its caller.
pub(crate) const IS_SHARED: &str = "this event's state is `shared`, so handlers only read it; take it by `&`, or call \
    `state()` instead of `state_mut()`";

/// Whether a child that names its state shares it exactly if its parent does.
pub const fn shares_like(parent: Option<StateType>, is_shared: bool) -> bool {
    !matches!(parent, Some(parent) if parent.is_shared != is_shared)
}

/// Lets an impl apply only if a constant is `true`.
pub struct If<const HOLDS: bool>;

pub trait Holds {}

impl Holds for If<true> {}

/// Turns an `A` into a `B` if `Self` is `T`. Where it is not, `B` stays open, and causes no second error.
pub trait PassIf<T: ?Sized, A, B> {
    fn pass(value: A) -> B;
}

#[diagnostic::do_not_recommend]
impl<T: ?Sized, A> PassIf<T, A, A> for T {
    #[inline(always)]
    fn pass(value: A) -> A {
        value
    }
}

/// A reference to the state of `E`, which may be changed if `MUT`. What the handler is `Given` borrows for `'s`,
/// whatever lifetimes it wrote.
#[diagnostic::on_unimplemented(
    message = "a handler of `{E}` cannot take `{Self}`",
    label = "not this event's state",
    note = "take `&` or `&mut` of the type that the event names in `#[event(state = ..)]`; `&Context` comes last",
    note = "a `concurrent` handler only reads the state"
)]
pub trait StateParameter<'a, 's, E, Given, const MUT: bool> {
    /// Fails to evaluate if this would change a shared state. A trait bound would break generic listeners.
    const IS_ALLOWED: () = ();

    fn of(access: StateAccess<'a, 's, E, MUT>) -> Given;
}

#[diagnostic::do_not_recommend]
impl<'a, 's: 'a, E, S: ?Sized, Given, const MUT: bool> StateParameter<'a, 's, E, Given, MUT> for &S
where
    E: StatefulEvent<State<'static>: PassIf<S, &'a <E as StatefulEvent>::State<'s>, Given>>,
{
    #[inline(always)]
    fn of(access: StateAccess<'a, 's, E, MUT>) -> Given {
        E::State::<'static>::pass(access.read())
    }
}

#[diagnostic::do_not_recommend]
impl<'a, 's: 'a, E, S: ?Sized, Given> StateParameter<'a, 's, E, Given, true> for &mut S
where
    E: StatefulEvent<State<'static>: PassIf<S, &'a mut <E as StatefulEvent>::State<'s>, Given>>,
{
    const IS_ALLOWED: () = assert!(!E::__Origin::__IS_SHARED, "{}", IS_SHARED);

    #[inline(always)]
    fn of(access: StateAccess<'a, 's, E, true>) -> Given {
        let () = <Self as StateParameter<'a, 's, E, Given, true>>::IS_ALLOWED;
        E::State::<'static>::pass(access.change())
    }
}

/// The only parameter after the event: its state if `IS_STATE`, which is inferred, and else `&Context`.
#[diagnostic::on_unimplemented(
    message = "a handler of `{E}` cannot take `{Self}`",
    label = "neither this event's state nor `&Context`",
    note = "take `&` or `&mut` of the type that the event names in `#[event(state = ..)]`",
    note = "a `concurrent` handler only reads the state",
    note = "a handler takes one event; write another handler for another event"
)]
pub trait Parameter<'a, 's, E, Given, const MUT: bool, const IS_STATE: bool> {
    fn of(access: StateAccess<'a, 's, E, MUT>) -> Given;
}

#[diagnostic::do_not_recommend]
impl<'a, 's, E, const MUT: bool> Parameter<'a, 's, E, &'a Context, MUT, false> for &Context {
    #[inline(always)]
    fn of(access: StateAccess<'a, 's, E, MUT>) -> &'a Context {
        cast::context(access.frame())
    }
}

#[diagnostic::do_not_recommend]
impl<'a, 's, E, Given, P, const MUT: bool> Parameter<'a, 's, E, Given, MUT, true> for P
where
    P: StateParameter<'a, 's, E, Given, MUT>,
{
    #[inline(always)]
    fn of(access: StateAccess<'a, 's, E, MUT>) -> Given {
        let () = P::IS_ALLOWED;
        <P as StateParameter<'a, 's, E, Given, MUT>>::of(access)
    }
}

/// Gives a closure the signature that `Frame::with_state` needs, so that it can be written outside the `unsafe` block.
#[inline(always)]
pub fn state_body<'a, E, const MUT: bool, R, F>(_event: PhantomData<*mut E>, _: &'a Frame<'a>, body: F) -> F
where
    F: for<'s> FnOnce(StateAccess<'a, 's, E, MUT>) -> R,
{
    body
}

/// An event that names a `dyn Trait` as its state. Its fire is lent some other type, and is `Send` if that one is.
pub trait HasObjectAsState {}

/// A reference that an async handler can hold while its fire moves to another thread.
#[diagnostic::on_unimplemented(
    message = "an async handler cannot take `{Self}`, because its fire may move to another thread",
    label = "this trait does not promise `Send` and `Sync`",
    note = "make `Send` and `Sync` supertraits, as in `trait Terrain: Send + Sync`",
    note = "or write `dyn Terrain + Send + Sync`, here and in `#[event(state = ..)]`"
)]
pub trait MovesWithFire {}

#[diagnostic::do_not_recommend]
impl<T: Send> MovesWithFire for T {}
