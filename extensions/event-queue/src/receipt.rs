//! How an event gets back to whoever posted it.

use std::fmt;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};

use event_registry::Outcome;

use crate::job::Sequel;
use crate::lock;

struct Slot<E> {
    fired: Option<(E, Outcome)>,
    ended: bool,
    waker: Option<Waker>,
}

/// The queue's end of a receipt. However it is dropped, the receipt hears of it.
pub(crate) struct Promise<E>(Arc<Mutex<Slot<E>>>);

pub(crate) fn pair<E>() -> (Promise<E>, Receipt<E>) {
    let slot = Arc::new(Mutex::new(Slot { fired: None, ended: false, waker: None }));
    (Promise(Arc::clone(&slot)), Receipt(slot))
}

impl<E: Send + 'static> Sequel<E> for Promise<E> {
    fn fired(self, event: E, outcome: Outcome) {
        lock(&self.0).fired = Some((event, outcome));
    }
}

impl<E> Drop for Promise<E> {
    fn drop(&mut self) {
        let mut slot = lock(&self.0);
        slot.ended = true;
        let waker = slot.waker.take();
        drop(slot);
        waker.into_iter().for_each(Waker::wake);
    }
}

/// The claim on a [`Tracked`](crate::Tracked) event: await it, or [`wait`](Self::wait), for the event and its outcome.
///
/// Dropping it changes nothing for the event.
pub struct Receipt<E>(Arc<Mutex<Slot<E>>>);

impl<E> Receipt<E> {
    /// Blocks until the event has been fired. Never call it on the thread that drains the queue before it has.
    ///
    /// # Errors
    ///
    /// If the queue ended without firing the event to the end.
    pub fn wait(self) -> Result<(E, Outcome), NotFired> {
        pollster::block_on(self)
    }

    /// Whether [`wait`](Self::wait) would return at once.
    pub fn is_ready(&self) -> bool {
        lock(&self.0).ended
    }
}

impl<E> Future for Receipt<E> {
    type Output = Result<(E, Outcome), NotFired>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut slot = lock(&self.0);
        if slot.ended {
            return Poll::Ready(slot.fired.take().ok_or(NotFired));
        }
        slot.waker = Some(cx.waker().clone());
        Poll::Pending
    }
}

impl<E> fmt::Debug for Receipt<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receipt").field("ready", &self.is_ready()).finish()
    }
}

/// The queue was shut down or dropped before the event's fire ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NotFired;

impl fmt::Display for NotFired {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the queue was shut down or dropped before the event's fire ended")
    }
}

impl std::error::Error for NotFired {}
