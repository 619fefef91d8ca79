//! The future of an async fire.

#![allow(unsafe_code)]

use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll};

use super::entry::lending;
use super::runtime::Fire;
use super::with_runtime;
use crate::dispatch::{AnyEvent, Dispatcher, ErasedEvent, FireOptions};
use crate::handler::{FutureBuffer, PlacedFuture};
use crate::vocabulary::{Lent, Outcome, Trace};

/// Room for the walk, whose size only the compiler knows. Were it too small, each async fire would allocate.
const WALK_SIZE: usize = 208 * size_of::<usize>() + 256;

/// The future of `fire_async`. It is `Send` when the event and its state `S` are.
///
/// Dropping it midway drops the running handler's future, releases that listener's lock and runs no more handlers.
/// If that future's destructor panics, the panic is written to standard error and goes no further.
#[must_use = "an async fire does nothing until it is awaited"]
pub struct FireFuture<'a, E: ?Sized, S: ?Sized = ()> {
    fire: AsyncFire<'a>,
    event: PhantomData<(&'a mut E, &'a mut S)>,
}

// SAFETY: the walk holds the event and its state, its lists, and handlers' futures. Before it first waits, it trades the
// thread's hazard block for reference counts with `unbind_from_thread`. It touches a future that is not `Send` only on
// that future's own thread, and keeps nothing else of a thread between polls.
unsafe impl<E: ?Sized + Send, S: ?Sized + Send> Send for FireFuture<'_, E, S> {}
// SAFETY: a shared reference gives access to nothing.
unsafe impl<E: ?Sized + Sync, S: ?Sized + Sync> Sync for FireFuture<'_, E, S> {}

/// The part that does not depend on the event's type, and so is compiled once.
struct AsyncFire<'a> {
    /// What the first poll starts with.
    input: Option<Fire<'a>>,
    /// It lies in `buffer`, and so is declared and dropped first.
    walk: Option<PlacedFuture<'a, Outcome>>,
    buffer: FutureBuffer<WALK_SIZE>,
}

impl AsyncFire<'_> {
    /// # Safety
    ///
    /// `self` is pinned.
    unsafe fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Outcome> {
        if let Some(fire) = self.input.take() {
            // SAFETY: the buffer is pinned, only this first poll uses it, and the walk is dropped before it.
            self.walk = Some(with_runtime(|runtime| runtime.fire_async(fire, unsafe { self.buffer.placement() })));
        }
        self.walk.as_mut().expect("the first poll makes it").poll(cx)
    }
}

impl<E: ?Sized, S: ?Sized> fmt::Debug for FireFuture<'_, E, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FireFuture").finish_non_exhaustive()
    }
}

impl<'a> AsyncFire<'a> {
    #[inline]
    fn new<S: ?Sized>(
        dispatcher: &'a Dispatcher,
        event: ErasedEvent<'a>,
        options: FireOptions<'a>,
        state: Option<Lent<'a, S>>,
        trace: Option<&'a mut Trace>,
    ) -> Self {
        let input = Some(Fire { dispatcher, options: lending(options, state, event.ty()), event, trace });
        Self { input, walk: None, buffer: FutureBuffer::new() }
    }
}

impl Dispatcher {
    /// Fires an event, awaiting async handlers.
    #[inline]
    pub fn fire_async<'a, E: AnyEvent + ?Sized, S: ?Sized>(
        &'a self,
        event: &'a mut E,
        options: FireOptions<'a>,
        state: Option<Lent<'a, S>>,
        trace: Option<&'a mut Trace>,
    ) -> FireFuture<'a, E, S> {
        FireFuture { fire: AsyncFire::new(self, event.__erase(), options, state, trace), event: PhantomData }
    }
}

impl<E: ?Sized, S: ?Sized> Future for FireFuture<'_, E, S> {
    type Output = Outcome;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Outcome> {
        // SAFETY: a `Pin` is laid out like its pointer, and nothing moves the fire out. Unlike `get_unchecked_mut`, this
        // is not compiled once more for each event.
        unsafe { std::mem::transmute::<Pin<&mut Self>, &mut Self>(self).fire.poll(cx) }
    }
}
