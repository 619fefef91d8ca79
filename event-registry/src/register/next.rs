//! Awaiting one event.

use std::fmt;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};

use super::HandlerBuilder;
use crate::{Event, EventBus, ListenerGuard, RegisterError};

struct Slot<T> {
    value: Option<T>,
    ended: bool,
    waker: Option<Waker>,
}

fn lock<T>(slot: &Mutex<Slot<T>>) -> MutexGuard<'_, Slot<T>> {
    slot.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The handler's end. However the handler goes, the wait ends.
struct Sender<T>(Arc<Mutex<Slot<T>>>);

impl<T> Sender<T> {
    fn send(self, value: T) {
        lock(&self.0).value = Some(value);
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        let waker: Option<Waker> = {
            let mut slot = lock(&self.0);
            slot.ended = true;
            slot.waker.take()
        };
        waker.into_iter().for_each(Waker::wake);
    }
}

/// The wait for one event; see [`HandlerBuilder::next`]. Dropping it unregisters the handler.
#[must_use = "dropping it ends the wait"]
pub struct Next<T> {
    slot: Arc<Mutex<Slot<T>>>,
    guard: ListenerGuard,
}

impl<E: Event> HandlerBuilder<'_, E> {
    /// Registers `pick` for the next event that the options let through, at once, and returns a future of its result.
    /// That is `None` if `pick` panics or is unregistered first.
    ///
    /// ```
    /// # use event_registry::prelude::*;
    /// #[derive(Event)]
    /// struct Chat { #[event(target)] player: u32, text: String }
    ///
    /// let bus = EventBus::new();
    /// let answer = bus.on::<Chat>().target(7_u32).next(|chat| chat.text.clone())?;
    /// bus.fire(&mut Chat { player: 7, text: "yes".into() });
    /// assert_eq!(pollster::block_on(answer).unwrap(), "yes");
    /// # Ok::<(), event_registry::RegisterError>(())
    /// ```
    pub fn next<T, F>(self, pick: F) -> Result<Next<T>, RegisterError>
    where
        F: for<'e> FnOnce(&E::At<'e>) -> T + Send + 'static,
        T: Send + 'static,
    {
        let slot = Arc::new(Mutex::new(Slot { value: None, ended: false, waker: None }));
        let (bus, sender): (&EventBus, Sender<T>) = (self.draft.destination.bus(), Sender(Arc::clone(&slot)));
        Ok(Next { slot, guard: bus.guard(self.observe_once(move |event| sender.send(pick(event)))?) })
    }
}

impl<T> Future for Next<T> {
    type Output = Option<T>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        let mut slot = lock(&self.slot);
        if slot.ended {
            return Poll::Ready(slot.value.take());
        }
        slot.waker = Some(cx.waker().clone());
        Poll::Pending
    }
}

impl<T> fmt::Debug for Next<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Next").field(&self.guard.id()).finish()
    }
}
