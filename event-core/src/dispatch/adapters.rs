//! From a typed function to erased [`Code`].
//!
//! An adapter is a function that calls one handler. It accepts `E::At<'e>` for every `'e`, and lifetimes do not exist
//! at run time, so it may be given any `E`. `S` is the listener, or `()` for a handler that needs none. Erasing it is
//! only a cast, so a handler costs the compiler one small function.

#![allow(unsafe_code)]

use std::any::TypeId;
use std::marker::PhantomData;
use std::mem::transmute;
use std::ptr::NonNull;

use super::frame::Frame;
use crate::handler::{
    AsyncFn, Body, Code, CopyFn, EventCopy, HandlerFuture, OutcomeFn, Placement, Pointer, SyncFn, lock_and_call_known,
};
use crate::lock::Mode;
use crate::support::catch;
use crate::vocabulary::{Event, EventType, FailureKind, Outcome, OwnedEvent, Reply};

/// A `&'a mut T` if `MUT`, and a `&'a T` if not, so that one constructor serves every signature.
#[repr(transparent)]
pub struct Arg<'a, T, const MUT: bool>(NonNull<T>, PhantomData<&'a mut T>);

impl<'a, T> Arg<'a, T, false> {
    /// The reference.
    #[inline(always)]
    pub fn get(self) -> &'a T {
        // SAFETY: one is only ever made by calling erased code, whose caller vouches for it.
        unsafe { &*self.0.as_ptr() }
    }
}

impl<'a, T> Arg<'a, T, true> {
    /// The reference.
    #[inline(always)]
    pub fn get(self) -> &'a mut T {
        // SAFETY: as above.
        unsafe { &mut *self.0.as_ptr() }
    }
}

impl<T: ?Sized, const MUT: bool> Arg<'_, &mut T, MUT> {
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
        // SAFETY: see `get`.
        unsafe { &*self.object() }
    }
}

impl<'a, T: ?Sized> Arg<'a, &mut T, true> {
    /// The event of a handler that takes a trait.
    #[inline(always)]
    pub fn get_object(self) -> &'a mut T {
        // SAFETY: see `get`.
        unsafe { &mut *self.object() }
    }
}

type SyncAdapter<S, E, const S_MUT: bool, const E_MUT: bool> =
    for<'a, 'e> fn(Arg<'a, S, S_MUT>, Arg<'a, <E as Event>::At<'e>, E_MUT>, &'a Frame) -> Reply;
type AsyncAdapter<S, E, const S_MUT: bool, const E_MUT: bool> = for<'a, 'e> fn(
    Arg<'a, S, S_MUT>,
    Arg<'a, <E as Event>::At<'e>, E_MUT>,
    &'a Frame,
    Placement<'a>,
) -> HandlerFuture<'a>;
type OutcomeAdapter<S, E> = for<'e> fn(&S, &<E as Event>::At<'e>, &Frame, &Outcome) -> Reply;

/// # Safety
///
/// As for a [`SyncFn`]. `F` has no bytes, and a value of it has been given up.
#[inline(always)]
unsafe fn call_closure<S, E: Event, const S_MUT: bool, const E_MUT: bool, F>(
    listener: Pointer,
    event: Pointer,
    frame: Pointer,
) -> Reply
where
    F: for<'a, 'e> Fn(Arg<'a, S, S_MUT>, Arg<'a, E::At<'e>, E_MUT>, &'a Frame) -> Reply,
{
    // SAFETY: promised by the caller.
    let (closure, frame): (&F, &Frame) = unsafe { (NonNull::dangling().as_ref(), frame.cast().as_ref()) };
    closure(Arg(listener.cast(), PhantomData), Arg(event.cast::<E::At<'_>>(), PhantomData), frame)
}

impl Code {
    const fn of<S: 'static>(
        body: Body,
        event: &'static EventType,
        mutates_listener: bool,
        mutates_event: bool,
    ) -> Self {
        Self {
            body,
            locking_body: None,
            has_filter: false,
            event: Some(event),
            listener: TypeId::of::<S>(),
            mutates_listener,
            mutates_event,
        }
    }

    /// A sync handler, or a filter.
    pub const fn sync<S: 'static, E: Event, const S_MUT: bool, const E_MUT: bool>(
        adapter: SyncAdapter<S, E, S_MUT, E_MUT>,
    ) -> Self {
        // SAFETY: the types differ only in thin pointers, which the language passes alike. So it is in all below.
        let function: SyncFn = unsafe { transmute(adapter) };
        Self::of::<S>(Body::Sync(function), EventType::of::<E>(), S_MUT, E_MUT)
    }

    /// A sync handler of a listener that may have a lock. The adapter is a closure that captures nothing.
    pub const fn locking<S: 'static, E: Event, const S_MUT: bool, const E_MUT: bool, F>(_: F) -> Self
    where
        F: for<'a, 'e> Fn(Arg<'a, S, S_MUT>, Arg<'a, E::At<'e>, E_MUT>, &'a Frame) -> Reply
            + Copy
            + Send
            + Sync
            + 'static,
    {
        const { assert!(size_of::<F>() == 0) };
        let locking_body: SyncFn = |handler, event, frame| {
            let mode: Mode = if S_MUT { Mode::Exclusive } else { Mode::Shared };
            // SAFETY: it is called for a handler that was made of this code.
            unsafe { lock_and_call_known(call_closure::<S, E, S_MUT, E_MUT, F>, mode, handler, event, frame) }
        };
        let body = Body::Sync(call_closure::<S, E, S_MUT, E_MUT, F>);
        Self { locking_body: Some(locking_body), ..Self::of::<S>(body, EventType::of::<E>(), S_MUT, E_MUT) }
    }

    /// Makes code for an event `E` whose `At<'e>` is `&'e mut dyn Trait` code for that trait.
    ///
    /// # Safety
    ///
    /// `identity` is that trait's. The adapter uses its event only through `get_object`, before it returns.
    pub const unsafe fn for_trait(self, identity: &'static EventType) -> Self {
        Self { event: Some(identity), ..self }
    }

    /// An async handler.
    pub const fn future<S: 'static, E: Event, const S_MUT: bool, const E_MUT: bool>(
        adapter: AsyncAdapter<S, E, S_MUT, E_MUT>,
    ) -> Self {
        // SAFETY: see `sync`.
        let function: AsyncFn = unsafe { transmute(adapter) };
        Self::of::<S>(Body::Async(function), EventType::of::<E>(), S_MUT, E_MUT)
    }

    /// A handler that runs on the spawner, with a clone of the event.
    pub const fn detached<S: 'static, E: OwnedEvent + Clone + Send, const S_MUT: bool>(
        adapter: for<'a> fn(Arg<'a, S, S_MUT>, Arg<'a, E, false>, &'a Frame) -> Reply,
    ) -> Self {
        let copy: CopyFn = |event| {
            // SAFETY: the caller vouches for the event.
            let event: &E = unsafe { event.cast().as_ref() };
            catch(|| EventCopy { event: Box::new(event.clone()), drop: |event| catch(|| drop(event)) })
        };
        // SAFETY: see `sync`.
        let function: SyncFn = unsafe { transmute(adapter) };
        Self::of::<S>(Body::Detached(function, copy), EventType::of::<E>(), S_MUT, false)
    }

    /// A handler that is told the outcome of fires of `E`.
    pub const fn outcome<S: 'static, E: Event>(adapter: OutcomeAdapter<S, E>) -> Self {
        // SAFETY: see `sync`.
        let function: OutcomeFn = unsafe { transmute(adapter) };
        Self::of::<S>(Body::Outcome(function), EventType::of::<E>(), false, false)
    }

    /// A handler of `event` that fails with the kind that is its listener, and never looks at the event.
    pub(crate) fn failing(event: &'static EventType) -> Self {
        // SAFETY: a handler is called with a listener of the type that its code names.
        let fail: SyncFn = |kind, _, _| Reply::failed(unsafe { kind.cast::<FailureKind>().as_ref() }.clone());
        Self::of::<FailureKind>(Body::Sync(fail), event, false, false)
    }

    /// A handler that is told the outcome of every fire.
    pub const fn every_outcome<S: 'static>(adapter: fn(&S, &(), &Frame, &Outcome) -> Reply) -> Self {
        // SAFETY: see `sync`. Any event will do for a `()`.
        let body = Body::Outcome(unsafe { transmute::<fn(&S, &(), &Frame, &Outcome) -> Reply, OutcomeFn>(adapter) });
        Self {
            body,
            locking_body: None,
            has_filter: false,
            event: None,
            listener: TypeId::of::<S>(),
            mutates_listener: false,
            mutates_event: false,
        }
    }
}
