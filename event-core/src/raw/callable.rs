//! A handler's code with its types erased.

use std::any::{Any, TypeId};
use std::marker::PhantomData;
use std::ptr::NonNull;

use super::frame::Frame;
use super::pending::{Pending, Room};
use crate::flow::Reply;
use crate::report::catch;
use crate::{Event, EventType, Outcome};

/// Takes the listener's state, the event and the fire. Each must be of the type that the thunk was made for, and
/// available in the way that it was made for.
pub(super) type Thunk = unsafe fn(NonNull<u8>, NonNull<u8>, &Frame) -> Reply;
/// Like [`Thunk`], but the arguments must stay available until the result is dropped.
pub(super) type AsyncThunk = for<'a> unsafe fn(NonNull<u8>, NonNull<u8>, &'a Frame, Room<'a>) -> Pending<'a>;
pub(super) type OutcomeThunk = unsafe fn(NonNull<u8>, NonNull<u8>, &Frame, &Outcome) -> Reply;
pub(super) type CloneThunk = unsafe fn(NonNull<u8>) -> Result<Cloned, String>;

/// A detached handler's clone of an event. The code that made it also drops it, under its own panic guard, since it
/// may come from a native plugin.
pub(super) struct Cloned {
    pub event: Box<dyn Any + Send>,
    drop: fn(Box<dyn Any + Send>) -> Result<(), String>,
}

impl Cloned {
    /// Drops the event, and returns the message if that panics.
    pub fn discard(self) -> Result<(), String> {
        (self.drop)(self.event)
    }
}

#[derive(Clone, Copy)]
pub(super) enum Body {
    Sync(Thunk),
    Async(AsyncThunk),
    /// Runs on the host's spawner, with a clone of the event.
    Detached(Thunk, CloneThunk),
    /// Runs after the monitors, and is told the outcome.
    Outcome(OutcomeThunk),
}

/// A `&'a mut T` if `MUT`, and a `&'a T` if not, so that one constructor serves every signature.
pub struct Arg<'a, T, const MUT: bool>(NonNull<T>, PhantomData<&'a mut T>);

impl<T, const MUT: bool> Arg<'_, T, MUT> {
    /// # Safety
    ///
    /// `address` is valid as the reference that the result stands for.
    #[inline(always)]
    unsafe fn new(address: NonNull<u8>) -> Self {
        Self(address.cast(), PhantomData)
    }
}

impl<'a, T> Arg<'a, T, false> {
    /// The reference.
    #[inline(always)]
    pub fn get(self) -> &'a T {
        // SAFETY: promised to `new`.
        unsafe { self.0.as_ref() }
    }
}

impl<'a, T> Arg<'a, T, true> {
    /// The reference.
    #[inline(always)]
    pub fn get(mut self) -> &'a mut T {
        // SAFETY: promised to `new`.
        unsafe { self.0.as_mut() }
    }
}

/// Makes a value of a closure type that captures nothing.
///
/// # Safety
///
/// A value of `F` must have been given up before.
#[inline(always)]
unsafe fn conjure<F: Copy + Send + Sync + 'static>() -> F {
    const { assert!(size_of::<F>() == 0, "a handler's adapter must capture nothing") };
    // SAFETY: `F` is inhabited, has no bytes, and may be copied to any thread.
    unsafe { NonNull::<F>::dangling().read() }
}

/// A handler's code. The constructors take an adapter: a closure that captures nothing and calls the handler.
///
/// An adapter accepts `E::At<'e>` for every `'e`, and lifetimes do not exist at run time, so the thunks below may
/// pick any. `S` is the listener's state, or `()` for a handler that needs none.
#[derive(Clone, Copy)]
pub struct Callable {
    pub(super) body: Body,
    pub(super) event: Option<&'static EventType>,
    pub(super) state: TypeId,
    pub(super) mutates_state: bool,
    pub(super) mutates_event: bool,
}

impl Callable {
    #[inline(always)]
    fn of<S: 'static, E: Event>(body: Body, mutates_state: bool, mutates_event: bool) -> Self {
        Self { body, event: Some(EventType::of::<E>()), state: TypeId::of::<S>(), mutates_state, mutates_event }
    }

    /// A sync handler. With `IGNORE` it is skipped for a cancelled event; without `CX` it cannot give a reason.
    #[inline(always)]
    pub fn sync<S, E, F, const S_MUT: bool, const E_MUT: bool, const IGNORE: bool, const CX: bool>(_: F) -> Self
    where
        S: 'static,
        E: Event,
        F: for<'a, 'e> Fn(Arg<'a, S, S_MUT>, Arg<'a, E::At<'e>, E_MUT>, &'a Frame) -> Reply,
        F: Copy + Send + Sync + 'static,
    {
        // The flag is read here, where the event's type is known, so a handler that leaves it alone pays nothing.
        let thunk: Thunk = |state, event, frame| {
            // SAFETY: the thunk's caller vouches for `event`, and the handler is not running during these reads.
            let is_cancelled = || E::__is_cancelled(unsafe { event.cast().as_ref() });
            let before = (IGNORE || E_MUT) && is_cancelled();
            if IGNORE && before {
                return Reply::QUIET;
            }
            // SAFETY: the constructor was given an `F`, and the thunk's caller vouches for the arguments.
            let mut reply = unsafe { conjure::<F>()(Arg::new(state), Arg::new(event), frame) };
            if (E_MUT && is_cancelled() != before) || (CX && frame.has_reason()) {
                reply.flags |= Reply::NOTABLE;
            }
            reply
        };
        Self::of::<S, E>(Body::Sync(thunk), S_MUT, E_MUT)
    }

    /// An async handler.
    #[inline(always)]
    pub fn future<S, E, F, const S_MUT: bool, const E_MUT: bool>(_: F) -> Self
    where
        S: 'static,
        E: Event,
        F: for<'a, 'e> Fn(Arg<'a, S, S_MUT>, Arg<'a, E::At<'e>, E_MUT>, &'a Frame, Room<'a>) -> Pending<'a>,
        F: Copy + Send + Sync + 'static,
    {
        // SAFETY: the constructor was given an `F`, and the thunk's caller vouches for the arguments.
        let thunk: AsyncThunk =
            |state, event, frame, room| unsafe { conjure::<F>()(Arg::new(state), Arg::new(event), frame, room) };
        Self::of::<S, E>(Body::Async(thunk), S_MUT, E_MUT)
    }

    /// A handler that is told the outcome of fires of `E`.
    pub fn outcome<S, E, F>(_: F) -> Self
    where
        S: 'static,
        E: Event,
        F: for<'e> Fn(&S, &E::At<'e>, &Frame, &Outcome) -> Reply + Copy + Send + Sync + 'static,
    {
        // SAFETY: the constructor was given an `F`, and the thunk's caller vouches for the arguments.
        let thunk: OutcomeThunk = |state, event, frame, outcome| unsafe {
            conjure::<F>()(state.cast().as_ref(), event.cast().as_ref(), frame, outcome)
        };
        Self::of::<S, E>(Body::Outcome(thunk), false, false)
    }

    /// A handler that is told the outcome of every fire.
    pub fn every_outcome<S, F>(_: F) -> Self
    where
        S: 'static,
        F: Fn(&S, &Frame, &Outcome) -> Reply + Copy + Send + Sync + 'static,
    {
        // SAFETY: the constructor was given an `F`, and the thunk's caller vouches for the state.
        let thunk: OutcomeThunk =
            |state, _, frame, outcome| unsafe { conjure::<F>()(state.cast().as_ref(), frame, outcome) };
        Self {
            body: Body::Outcome(thunk),
            event: None,
            state: TypeId::of::<S>(),
            mutates_state: false,
            mutates_event: false,
        }
    }

    /// Makes a read-only sync handler of `E` run on the spawner, with the copy that `F` makes.
    ///
    /// # Panics
    ///
    /// If the handler is of another kind.
    pub fn detach<E, F>(self, _: F) -> Self
    where
        E: Event,
        F: for<'e> Fn(&E::At<'e>) -> Box<dyn Any + Send> + Copy + Send + Sync + 'static,
    {
        let Body::Sync(thunk) = self.body else { panic!("only a sync handler can be detached") };
        assert!(!self.mutates_event && self.event == Some(EventType::of::<E>()));
        let clone: CloneThunk = |event| {
            catch(|| {
                // SAFETY: this call was given an `F`, and the thunk's caller vouches for the event.
                let copy = unsafe { conjure::<F>()(event.cast().as_ref()) };
                assert!((*copy).type_id() == TypeId::of::<E::At<'static>>(), "the copy of an event has another type");
                Cloned { event: copy, drop: |event| catch(|| drop(event)) }
            })
        };
        Self { body: Body::Detached(thunk, clone), ..self }
    }
}

/// It catches its own panics, since it may come from a native plugin.
type Test = Box<dyn Fn(NonNull<u8>) -> Result<bool, String> + Send + Sync>;

/// A handler's filter with its types erased.
pub struct Filter {
    pub(super) event: &'static EventType,
    test: Test,
}

impl Filter {
    /// A filter for events of type `E`.
    pub fn new<E: Event>(test: impl for<'e> Fn(&E::At<'e>) -> bool + Send + Sync + 'static) -> Self {
        fn erase<T: 'static>(test: impl Fn(&T) -> bool + Send + Sync + 'static) -> Test {
            // SAFETY: only `accepts` calls this.
            Box::new(move |event| catch(|| test(unsafe { event.cast().as_ref() })))
        }
        Self { event: EventType::of::<E>(), test: erase::<E::At<'static>>(test) }
    }

    /// # Safety
    ///
    /// `event` points at a readable event of the filter's type.
    pub(super) unsafe fn accepts(&self, event: NonNull<u8>) -> Result<bool, String> {
        (self.test)(event)
    }
}
