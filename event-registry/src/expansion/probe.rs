//! Asking what a type implements, which a macro cannot see but method lookup can.

use std::any::Any;
use std::error::Error;
use std::marker::PhantomData;
use std::ops::Deref;

use event_core::engine::{Flag, HandlerFuture, Placement, Reply, StateRef, StateType, WithCauses};
use event_core::{Cancellable, StatefulEvent, Target};

use super::state::{HasObjectAsState, MovesWithFire, SameState};
use crate::Context;

/// The inherent items apply where they can, and [`Otherwise`] fills in for the rest.
pub struct Probe<T: ?Sized>(PhantomData<fn() -> *const T>);

/// What a macro's own probe of one trait says of the types that lack it.
pub trait Unimplemented {
    const IMPLEMENTS: bool = false;
}

impl<T: ?Sized> Unimplemented for T {}

/// Where `derive(Cancellable)` keeps a struct's flag.
pub enum FlagPlace {
    /// In a `bool` at this offset.
    Field(usize),
    /// In its parent.
    Parent,
}

/// An event's flag, from what probes say of the event, and from its parent's flag as that lies inside it.
pub const fn choose_flag(own: Flag, place: Option<FlagPlace>, parents: Flag) -> Flag {
    match place {
        Some(FlagPlace::Field(offset)) => Flag::plain(offset),
        Some(FlagPlace::Parent) if parents.is_plain() => parents,
        _ if own.exists() => own,
        _ => parents,
    }
}

/// A struct whose `Cancellable` impl is derived.
///
/// # Safety
///
/// The place is that of the flag.
#[allow(unsafe_code)]
pub unsafe trait PlainFlag {
    const PLACE: FlagPlace;
}

impl<T> Probe<T> {
    /// Its size and alignment in one number.
    pub const LAYOUT: usize = size_of::<T>().wrapping_mul(2).wrapping_add(align_of::<T>());

    #[inline(always)]
    pub fn of(_: &T) -> Self {
        Self(PhantomData)
    }

    /// The probe of this and another value together.
    #[inline(always)]
    pub fn and<U>(self, _: &U) -> Probe<(T, U)> {
        Probe(PhantomData)
    }
}

impl<T: StatefulEvent> Probe<T> {
    pub const STATE: Option<StateType> = Some(StateType::of::<T>());
    pub const HAS_STATE: bool = true;

    /// Compiles only if the child `C` has the same state, for a lifetime that the caller does not choose.
    pub fn share_state<'s, C: StatefulEvent>(_: &'s ())
    where
        T::State<'s>: SameState<C::State<'s>>,
    {
    }
}

impl Probe<Context> {
    pub const IS_CONTEXT: bool = true;
}

impl<T: Any> Probe<T> {
    #[inline(always)]
    pub fn as_any(state: StateRef<'_, T>) -> Option<StateRef<'_, dyn Any>> {
        Some(match state {
            StateRef::Shared(state) => StateRef::Shared(state),
            StateRef::Exclusive(state) => StateRef::Exclusive(state),
        })
    }
}

impl<T> Probe<Option<T>> {
    /// The most items that it can have.
    pub const CAPACITY: usize = 1;
}

impl<T, const N: usize> Probe<[T; N]> {
    pub const CAPACITY: usize = N;
}

impl<'a, T: Target> Probe<&'a T> {
    /// The target that a function has computed, which may return it or a reference to it.
    #[inline(always)]
    pub fn target(self, computed: &&'a T) -> &'a T {
        computed
    }
}

impl<T: Cancellable> Probe<T> {
    pub const FLAG: Flag = Flag::by_call::<T>();
}

impl<T: PlainFlag> Probe<T> {
    pub const FLAG_PLACE: Option<FlagPlace> = Some(T::PLACE);
}

impl<T: Send> Probe<T> {
    /// An async handler's future has to be `Send` if its references to the event and the state are.
    #[inline(always)]
    pub fn future<'a>(
        self,
        placement: Placement<'a>,
        future: impl Future<Output = Reply> + Send + 'a,
    ) -> HandlerFuture<'a> {
        HandlerFuture::send(placement, future)
    }
}

impl<R: Send + Deref<Target: StatefulEvent<__Origin: HasObjectAsState>>> Probe<R> {
    /// Refuses a state that would tie the handler's future to a thread, although its fire is free to move.
    #[inline(always)]
    pub fn check_state(self, _: &impl MovesWithFire) {}
}

impl<T, E: Error> Probe<Result<T, E>> {
    /// The reply for an error that cannot be kept, with its causes. Anything else goes to `otherwise`.
    #[inline(always)]
    pub fn reply(self, result: Result<T, E>, otherwise: impl FnOnce(Result<T, E>) -> Reply) -> Reply {
        #[cold]
        fn failed(error: &dyn Error) -> Reply {
            Reply::returned(WithCauses(error).to_string(), None)
        }
        match result {
            Err(error) => failed(&error),
            success => otherwise(success),
        }
    }
}

/// What a [`Probe`] says of all other types.
pub trait Otherwise<T: ?Sized>: Sized {
    /// Naming this makes the trait's import a used one.
    const IN_SCOPE: () = ();
    const FLAG: Flag = Flag::NONE;
    const FLAG_PLACE: Option<FlagPlace> = None;
    const STATE: Option<StateType> = None;
    const HAS_STATE: bool = false;
    const IS_CONTEXT: bool = false;
    const LAYOUT: usize = 0;
    const CAPACITY: usize = usize::MAX;

    #[inline(always)]
    fn target(self, computed: &T) -> &T {
        computed
    }

    fn share_state<C>(_: &()) {}

    fn as_any(_: StateRef<'_, T>) -> Option<StateRef<'_, dyn Any>> {
        None
    }

    #[inline(always)]
    fn check_state<S>(self, _: &S) {}

    #[inline(always)]
    fn future<'a>(self, placement: Placement<'a>, future: impl Future<Output = Reply> + 'a) -> HandlerFuture<'a> {
        HandlerFuture::any(placement, future)
    }

    #[inline(always)]
    fn reply(self, result: T, otherwise: impl FnOnce(T) -> Reply) -> Reply
    where
        T: Sized,
    {
        otherwise(result)
    }
}

impl<T: ?Sized> Otherwise<T> for Probe<T> {}
