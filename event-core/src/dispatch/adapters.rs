//! From a typed function to erased [`Code`].
//!
//! An adapter is a function that calls one handler. It accepts `E::At<'e>` for every `'e`, and lifetimes do not exist
//! at run time, so it may be given any `E`. `S` is the listener, or `()` for a handler that needs none. Erasing it is
//! only a cast, so a handler costs the compiler one small function.

#![allow(unsafe_code)]

use std::any::TypeId;
use std::marker::PhantomData;
use std::mem::transmute;
use std::ops::Deref;
use std::ptr::NonNull;

use super::frame::Frame;
use crate::handler::{
    AsyncFn, Body, Code, CopyFn, EventCopy, FilterStep, Fused, HandlerFuture, LockStep, OutcomeFn, Placement, Pointer,
    SyncFn,
};
use crate::lock::Mode;
use crate::support::catch;
use crate::vocabulary::{Event, EventType, FailureKind, Outcome, OwnedEvent, Reply, StatefulEvent, WidePointer};

/// A `&'a mut T` if `MUT`, and a `&'a T` if not, so that one constructor serves every signature.
#[repr(transparent)]
pub struct Arg<'a, T, const MUT: bool>(NonNull<T>, PhantomData<&'a mut T>);

impl<T, const MUT: bool> Arg<'_, T, MUT> {
    /// Its type, so that a macro need not write that a second time.
    #[inline(always)]
    pub fn kind(&self) -> PhantomData<*mut T> {
        PhantomData
    }
}

impl<'a, T> Arg<'a, T, false> {
    /// The reference.
    #[inline(always)]
    pub fn get(self) -> &'a T {
        // SAFETY: an `Arg` only comes from a call of erased code, whose contract makes it a `T` that is readable for `'a`.
        unsafe { &*self.0.as_ptr() }
    }
}

impl<'a, T> Arg<'a, T, true> {
    /// The reference.
    #[inline(always)]
    pub fn get(self) -> &'a mut T {
        // SAFETY: code with such an `Arg` is marked as mutating it, so its caller lends the `T` exclusively for `'a`.
        unsafe { &mut *self.0.as_ptr() }
    }
}

impl<T: ?Sized, const MUT: bool> Arg<'_, &mut T, MUT> {
    /// The type `E` that stands in for the events of a trait.
    #[inline(always)]
    pub fn kind_of_object<E>(&self) -> PhantomData<*mut E> {
        PhantomData
    }

    #[inline(always)]
    fn object(self) -> *mut T {
        // SAFETY: only code that takes a trait has such an event, and it is given the address of a `*mut T`.
        unsafe { self.0.cast::<*mut T>().read() }
    }
}

impl<'a, T: ?Sized> Arg<'a, &mut T, false> {
    /// The event of a handler that takes a trait.
    #[inline(always)]
    pub fn get_object(self) -> &'a T {
        // SAFETY: the pointer was cast from the event, which is readable for `'a`.
        unsafe { &*self.object() }
    }
}

impl<'a, T: ?Sized> Arg<'a, &mut T, true> {
    /// The event of a handler that takes a trait.
    #[inline(always)]
    pub fn get_object(self) -> &'a mut T {
        // SAFETY: the pointer was cast from the event, which code that mutates it is lent exclusively for `'a`.
        unsafe { &mut *self.object() }
    }
}

/// A handler's leave to use the state of its event `E` once: to change it if `MUT`, and to read it if not.
pub struct StateAccess<'a, 's, E, const MUT: bool>(&'a Frame<'a>, PhantomData<(&'a &'s (), Invariant<'s, E>)>);

type Invariant<'s, E> = fn(&'s (), *mut E) -> (&'s (), *mut E);

impl<'a, 's, E, const MUT: bool> StateAccess<'a, 's, E, MUT> {
    /// The fire.
    #[inline(always)]
    pub fn frame(&self) -> &'a Frame<'a> {
        self.0
    }

    #[inline(always)]
    fn pointer(&self) -> *mut E::State<'s>
    where
        E: StatefulEvent,
    {
        let state: &WidePointer = self.0.options().state.as_ref().expect("a fire without its state is refused");
        // SAFETY: it is the state of the event that was fired, which has that of its ancestor `E`. If `E` stands for
        // a trait, the handler's list entry has checked that the event lends this state.
        unsafe { state.address().cast().read() }
    }
}

impl<'a, 's, E: StatefulEvent, const MUT: bool> StateAccess<'a, 's, E, MUT> {
    /// The state.
    #[inline(always)]
    pub fn read(self) -> &'a E::State<'s> {
        // SAFETY: the fire has borrowed the state, and the only handlers that overlap are concurrent ones, which read.
        unsafe { &*self.pointer() }
    }
}

impl<'a, 's, E: StatefulEvent> StateAccess<'a, 's, E, true> {
    /// The state.
    #[inline(always)]
    pub fn change(self) -> &'a mut E::State<'s> {
        assert!(!E::__Origin::__IS_SHARED);
        // SAFETY: a state that is not shared is borrowed exclusively, no other handler runs, and this one's leave is used up.
        unsafe { &mut *self.pointer() }
    }
}

impl<'a> Frame<'a> {
    /// Gives `body` access to the state, which may borrow for any time.
    ///
    /// # Safety
    ///
    /// The caller is the adapter of a handler or a filter of `E`, whose frame this is. It keeps nothing of an earlier
    /// call. With `MUT`, it is a handler's, and that is not `concurrent`.
    #[inline(always)]
    pub unsafe fn with_state<E, const MUT: bool, R>(
        &'a self,
        body: impl for<'s> FnOnce(StateAccess<'a, 's, E, MUT>) -> R,
    ) -> R {
        body(StateAccess(self, PhantomData))
    }
}

type SyncAdapter<S, E, const S_MUT: bool, const E_MUT: bool> =
    for<'a, 'e> fn(Arg<'a, S, S_MUT>, Arg<'a, <E as Event>::At<'e>, E_MUT>, &'a Frame<'a>) -> Reply;
type AsyncAdapter<S, E, const S_MUT: bool, const E_MUT: bool> = for<'a, 'e> fn(
    Arg<'a, S, S_MUT>,
    Arg<'a, <E as Event>::At<'e>, E_MUT>,
    &'a Frame<'a>,
    Placement<'a>,
) -> HandlerFuture<'a>;
type OutcomeAdapter<S, E> = for<'e> fn(&S, &<E as Event>::At<'e>, &Frame<'_>, &Outcome) -> Reply;
type EveryOutcomeAdapter<S> = fn(&S, &(), &Frame<'_>, &Outcome) -> Reply;

/// # Safety
///
/// The arguments are as a [`SyncFn`] for `S` and `E` needs them. `F` has no bytes, and a value of it has been given up.
#[inline(always)]
unsafe fn call_closure<S, E: Event, const S_MUT: bool, const E_MUT: bool, F>(
    listener: Pointer,
    event: Pointer,
    frame: Pointer,
) -> Reply
where
    F: for<'a, 'e> Fn(Arg<'a, S, S_MUT>, Arg<'a, E::At<'e>, E_MUT>, &'a Frame<'a>) -> Reply,
{
    // SAFETY: any aligned address holds a value without bytes, and `frame` points at the running fire's frame.
    let (closure, frame): (&F, &Frame<'_>) = unsafe { (NonNull::dangling().as_ref(), frame.cast().as_ref()) };
    closure(Arg(listener.cast(), PhantomData), Arg(event.cast::<E::At<'_>>(), PhantomData), frame)
}

impl Code {
    const fn of<S: 'static>(
        body: Body,
        event: &'static EventType,
        mutates_listener: bool,
        mutates_event: bool,
    ) -> Self {
        let (event, listener) = (Some(event), TypeId::of::<S>());
        Self { body, fused: None, has_filter: false, event, state: None, listener, mutates_listener, mutates_event }
    }

    /// A sync handler.
    pub const fn sync<S: 'static, E: Event, const S_MUT: bool, const E_MUT: bool>(
        adapter: SyncAdapter<S, E, S_MUT, E_MUT>,
    ) -> Self {
        // SAFETY: the types differ only in thin pointers, which are passed alike. The code records what they stand for.
        let function: SyncFn = unsafe { transmute(adapter) };
        Self::of::<S>(Body::Sync(function), EventType::of::<E>(), S_MUT, E_MUT)
    }

    /// A sync handler of a listener that may have a lock. The adapter is a closure that captures nothing.
    pub const fn locking<S: 'static, E: Event, const S_MUT: bool, const E_MUT: bool, F>(_: F) -> Self
    where
        F: for<'a, 'e> Fn(Arg<'a, S, S_MUT>, Arg<'a, E::At<'e>, E_MUT>, &'a Frame<'a>) -> Reply,
        F: Copy + Send + Sync + 'static,
    {
        const { assert!(size_of::<F>() == 0) };
        let fused = Fused::WithLock(|step, event, frame| {
            let mode: Mode = if S_MUT { Mode::Exclusive } else { Mode::Shared };
            // SAFETY: `WholeCall` pairs this with a step that has this code's body, and the mode that it asks for.
            unsafe { LockStep::run_known(call_closure::<S, E, S_MUT, E_MUT, F>, mode, step, event, frame) }
        });
        let body = Body::Sync(call_closure::<S, E, S_MUT, E_MUT, F>);
        Self { fused: Some(fused), ..Self::of::<S>(body, EventType::of::<E>(), S_MUT, E_MUT) }
    }

    /// A filter, which replies `Continue` or `Filtered`. The adapter is a closure that captures nothing.
    pub const fn filter<S: 'static, E: Event, F>(_: F) -> Self
    where
        F: for<'a, 'e> Fn(Arg<'a, S, false>, Arg<'a, E::At<'e>, false>, &'a Frame<'a>) -> Reply,
        F: Copy + Send + Sync + 'static,
    {
        const { assert!(size_of::<F>() == 0) };
        let fused = Fused::WithFilter(|step, event, frame| {
            // SAFETY: `WholeCall` pairs this with a step whose filter is this code's body.
            unsafe { FilterStep::run_known(call_closure::<S, E, false, false, F>, step, event, frame) }
        });
        let body = Body::Sync(call_closure::<S, E, false, false, F>);
        Self { fused: Some(fused), ..Self::of::<S>(body, EventType::of::<E>(), false, false) }
    }

    /// Makes code for `E`, whose `At<'e>` is `&'e mut dyn Trait`, code for that trait.
    ///
    /// # Safety
    ///
    /// The adapter is one for `E`. It uses its event only through `get_object`, before it returns.
    /// If it takes a state, `E::__STATE` is that.
    pub const unsafe fn for_trait<E: Event<At<'static>: Deref>>(self) -> Self {
        Self { event: Some(EventType::of_trait::<<E::At<'static> as Deref>::Target>()), state: E::__STATE, ..self }
    }

    /// An async handler.
    pub const fn future<S: 'static, E: Event, const S_MUT: bool, const E_MUT: bool>(
        adapter: AsyncAdapter<S, E, S_MUT, E_MUT>,
    ) -> Self {
        // SAFETY: the types differ only in lifetimes and thin pointers. The code records what the pointers stand for.
        let function: AsyncFn = unsafe { transmute(adapter) };
        Self::of::<S>(Body::Async(function), EventType::of::<E>(), S_MUT, E_MUT)
    }

    /// A handler that runs on the spawner, with a clone of the event.
    pub const fn detached<S: 'static, E: OwnedEvent + Clone + Send, const S_MUT: bool>(
        adapter: for<'a> fn(Arg<'a, S, S_MUT>, Arg<'a, E, false>, &'a Frame<'a>) -> Reply,
    ) -> Self {
        let copy: CopyFn = |event| {
            // SAFETY: a `CopyFn` is given the readable event of its code, which is an `E`.
            let event: &E = unsafe { event.cast().as_ref() };
            catch(|| EventCopy { event: Box::new(event.clone()), drop: |event| catch(|| drop(event)) })
        };
        // SAFETY: the types differ only in thin pointers, which are passed alike. The code records what they stand for.
        let function: SyncFn = unsafe { transmute(adapter) };
        Self::of::<S>(Body::Detached(function, copy), EventType::of::<E>(), S_MUT, false)
    }

    /// A handler that is told the outcome of fires of `E`.
    pub const fn outcome<S: 'static, E: Event>(adapter: OutcomeAdapter<S, E>) -> Self {
        // SAFETY: the types differ only in thin pointers, which are passed alike. The code records what they stand for.
        let function: OutcomeFn = unsafe { transmute(adapter) };
        Self::of::<S>(Body::Outcome(function), EventType::of::<E>(), false, false)
    }

    /// A handler that is told the outcome of every fire.
    pub const fn every_outcome<S: 'static>(adapter: EveryOutcomeAdapter<S>) -> Self {
        // SAFETY: the types differ only in thin pointers, and the address of any event will do for a `()`.
        let body = Body::Outcome(unsafe { transmute::<EveryOutcomeAdapter<S>, OutcomeFn>(adapter) });
        Self { event: None, ..Self::of::<S>(body, EventType::of_trait::<()>(), false, false) }
    }

    /// A handler of `event` that fails with the kind that is its listener, and never looks at the event.
    pub(crate) fn failing(event: &'static EventType) -> Self {
        // SAFETY: code is called with a listener of the type that it names, which here is `FailureKind`.
        let fail: SyncFn = |kind, _, _| Reply::failed(unsafe { kind.cast::<FailureKind>().as_ref() }.clone());
        Self::of::<FailureKind>(Body::Sync(fail), event, false, false)
    }
}
