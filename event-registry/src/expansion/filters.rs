//! Calling the function of `filter = path`, which takes the event, or the event and its state.
//!
//! The arguments are passed as to the function itself, so that they are coerced to what that takes.

use std::marker::PhantomData;

use event_core::StatefulEvent;
use event_core::engine::StateAccess;

#[diagnostic::on_unimplemented(
    message = "this is not a filter",
    label = "not a function of one or two parameters",
    note = "a filter is a `fn(&Event) -> bool` or a `fn(&Event, &State) -> bool`"
)]
pub trait FilterFunction<Parameters> {
    type Event;
    /// `()` if it takes none.
    type State;
    type Answer;

    fn call(self, event: Self::Event, state: Self::State) -> Self::Answer;
}

#[diagnostic::do_not_recommend]
impl<F: FnOnce(E) -> R, E, R> FilterFunction<(E,)> for F {
    type Event = E;
    type State = ();
    type Answer = R;

    #[inline(always)]
    fn call(self, event: E, (): ()) -> R {
        self(event)
    }
}

#[diagnostic::do_not_recommend]
impl<F: FnOnce(E, S) -> R, E, S, R> FilterFunction<(E, S)> for F {
    type Event = E;
    type State = S;
    type Answer = R;

    #[inline(always)]
    fn call(self, event: E, state: S) -> R {
        self(event, state)
    }
}

/// The state of the event `E`, as a filter with these parameters is given it.
#[diagnostic::on_unimplemented(
    message = "this filter takes a state, and its handler's event has none",
    label = "remove its second parameter",
    note = "or add `#[event(state = ..)]` to the event; for a `dyn Trait`, let the handler take the state too"
)]
pub trait FilterState<'a, 's, E> {
    type Given;

    fn of(access: StateAccess<'a, 's, E, false>) -> Self::Given;
}

#[diagnostic::do_not_recommend]
impl<'a, 's, E, A> FilterState<'a, 's, E> for (A,) {
    type Given = ();

    #[inline(always)]
    fn of(_: StateAccess<'a, 's, E, false>) {}
}

#[diagnostic::do_not_recommend]
impl<'a, 's: 'a, E: StatefulEvent, A, B> FilterState<'a, 's, E> for (A, B) {
    type Given = &'a E::State<'s>;

    #[inline(always)]
    fn of(access: StateAccess<'a, 's, E, false>) -> Self::Given {
        access.read()
    }
}

pub struct Filter<F, Parameters>(F, PhantomData<Parameters>);

impl<F, Parameters> Filter<F, Parameters> {
    #[inline(always)]
    pub fn new(function: F) -> Self
    where
        F: FilterFunction<Parameters>,
    {
        Self(function, PhantomData)
    }

    #[inline(always)]
    pub fn state<'a, 's, E>(&self, access: StateAccess<'a, 's, E, false>) -> Parameters::Given
    where
        Parameters: FilterState<'a, 's, E>,
    {
        Parameters::of(access)
    }

    #[inline(always)]
    pub fn ask(self, event: F::Event, state: F::State) -> F::Answer
    where
        F: FilterFunction<Parameters>,
    {
        self.0.call(event, state)
    }
}
