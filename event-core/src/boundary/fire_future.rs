//! The future of an async fire.

#![allow(unsafe_code)]

use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll};

use super::entry::lending;
use super::runtime::BoxedWalk;
use super::{is_in_plugin, with_runtime};
use crate::dispatch::{AnyEvent, AsyncWalk, Dispatcher, ErasedEvent, FireOptions, Record};
use crate::vocabulary::{Lent, Outcome};

/// The future of `fire_async`. It is `Send` when the event and its state `S` are.
///
/// Dropping it midway drops the running handler's future, releases that listener's lock and runs no more handlers.
/// If that future's destructor panics, the panic is written to standard error and goes no further.
#[must_use = "an async fire does nothing until it is awaited"]
pub struct FireFuture<'a, E: ?Sized, S: ?Sized = ()> {
    walk: Walk<'a>,
    event: PhantomData<(&'a mut E, &'a mut S)>,
}

#[expect(clippy::large_enum_variant, reason = "the large one is the usual one, and must not allocate")]
enum Walk<'a> {
    Own(AsyncWalk<'a>),
    Hosts(BoxedWalk<'a>),
}

// SAFETY: the walk holds the event and its state, shared parts of the bus, and handlers' futures. It touches one that is not `Send`
// only on that future's own thread.
unsafe impl<E: ?Sized + Send, S: ?Sized + Send> Send for FireFuture<'_, E, S> {}
// SAFETY: a shared reference gives access to nothing.
unsafe impl<E: ?Sized + Sync, S: ?Sized + Sync> Sync for FireFuture<'_, E, S> {}

// Handlers' futures may use the event in their destructors. This makes the borrow checker see that.
impl<E: ?Sized, S: ?Sized> Drop for FireFuture<'_, E, S> {
    #[inline]
    fn drop(&mut self) {}
}

impl<E: ?Sized, S: ?Sized> fmt::Debug for FireFuture<'_, E, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FireFuture").finish_non_exhaustive()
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
        trace: Record<'a>,
    ) -> FireFuture<'a, E, S> {
        let event: ErasedEvent<'a> = event.__erase();
        let options: FireOptions<'a> = lending(options, state, event.ty);
        let walk: Walk<'a> = match is_in_plugin() {
            true => Walk::Hosts(with_runtime(|runtime| runtime.boxed_walk(self, event, options, trace))),
            false => Walk::Own(AsyncWalk::new(self, event, options, trace)),
        };
        FireFuture { walk, event: PhantomData }
    }
}

impl<E: ?Sized, S: ?Sized> Future for FireFuture<'_, E, S> {
    type Output = Outcome;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Outcome> {
        // SAFETY: the walk is never moved out.
        unsafe {
            match &mut self.get_unchecked_mut().walk {
                Walk::Own(walk) => Pin::new_unchecked(walk).poll(cx),
                Walk::Hosts(walk) => walk.as_mut().poll(cx),
            }
        }
    }
}
