//! The future of an async fire.

#![allow(unsafe_code)]

use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll};

use super::runtime::BoxedWalk;
use super::{is_in_plugin, with_runtime};
use crate::dispatch::{AsyncWalk, Dispatcher, ErasedEvent, FireOptions, Steps};
use crate::vocabulary::{Event, Outcome};

/// The future of `fire_async`. It is `Send` when the event is.
///
/// Dropping it midway drops the running handler's future, releases that listener's lock and runs no more handlers.
/// If that future's destructor panics, the panic is written to standard error and goes no further.
#[must_use = "an async fire does nothing until it is awaited"]
pub struct FireFuture<'a, E> {
    walk: Walk<'a>,
    event: PhantomData<&'a mut E>,
}

#[expect(clippy::large_enum_variant, reason = "the large one is the usual one, and must not allocate")]
enum Walk<'a> {
    Own(AsyncWalk<'a>),
    Hosts(BoxedWalk<'a>),
}

// SAFETY: the walk holds the event, shared parts of the bus, and handlers' futures. It touches one that is not `Send`
// only on that future's own thread.
unsafe impl<E: Send> Send for FireFuture<'_, E> {}
// SAFETY: a shared reference gives access to nothing.
unsafe impl<E: Sync> Sync for FireFuture<'_, E> {}

// Handlers' futures may use the event in their destructors. This makes the borrow checker see that.
impl<E> Drop for FireFuture<'_, E> {
    #[inline]
    fn drop(&mut self) {}
}

impl<E> fmt::Debug for FireFuture<'_, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FireFuture").finish_non_exhaustive()
    }
}

impl Dispatcher {
    /// Fires an event, awaiting async handlers.
    #[inline]
    pub fn fire_async<'a, E: Event>(
        &'a self,
        event: &'a mut E,
        options: FireOptions<'a>,
        steps: Steps<'a>,
    ) -> FireFuture<'a, E> {
        let event: ErasedEvent<'a> = ErasedEvent::new(event);
        let walk: Walk<'a> = match is_in_plugin() {
            true => Walk::Hosts(with_runtime(|runtime| runtime.boxed_walk(self, event, options, steps))),
            false => Walk::Own(AsyncWalk::new(self, event, options, steps)),
        };
        FireFuture { walk, event: PhantomData }
    }
}

impl<E> Future for FireFuture<'_, E> {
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
