//! One handler's turn in an async fire: wait for the lock, run, and watch the clock.

use std::mem::ManuallyDrop;
use std::pin::Pin;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::Instant;

use super::callable::Body;
use super::frame::Frame;
use super::handler::Target;
use super::pending::{Pending, Room, Storage};
use crate::flow::Reply;
use crate::lock::{Guard, Request};
use crate::report::{catch, log};
use crate::span::Span;
use crate::text::Escaped;
use crate::{FailureKind, Outcome};

/// A turn under way. Its `'static` stands for the life of the fire that owns it.
pub(super) struct Call {
    // The future borrows the listener, so it is dropped before the guard.
    future: Option<Pending<'static>>,
    guard: Option<Guard<'static>>,
    request: Option<Request<'static>>,
    pub target: Target<'static>,
    storage: Option<&'static Storage>,
    started: Option<Instant>,
    span: Span,
    #[cfg(feature = "tokio")]
    timer: Option<tokio::time::Sleep>,
}

impl Call {
    /// # Safety
    ///
    /// The storage is pinned, and is this call's alone. `future`, if given, is the target's, which takes no lock.
    #[inline]
    pub unsafe fn new(
        target: Target<'static>,
        frame: &Frame,
        storage: Option<&'static Storage>,
        future: Option<Pending<'static>>,
    ) -> Self {
        let handler = target.handler();
        Self {
            future,
            storage,
            guard: None,
            request: handler.lock().map(|lock| lock.request(handler.code.mutates_state, !target.runs_in_place())),
            target,
            started: frame.dispatcher().start_timing(),
            span: Span::handler(handler.info()),
            #[cfg(feature = "tokio")]
            timer: None,
        }
    }

    pub fn has_begun(&self) -> bool {
        self.future.is_some()
    }

    /// Once this is ready, the call has let go of the event and the listener, and must not be polled again.
    #[inline]
    pub fn poll(self: Pin<&mut Self>, frame: &'static Frame, outcome: &Outcome, cx: &mut Context<'_>) -> Poll<Reply> {
        // SAFETY: only the timer is pinned, and nothing moves it.
        let this = unsafe { self.get_unchecked_mut() };
        let panicked = |message| Reply::failed(FailureKind::Panic(message));
        let mut reply = match catch(|| this.advance(frame, outcome, cx)) {
            Ok(progress) => ready!(progress),
            Err(message) => panicked(message),
        };
        let future = this.future.take();
        if let Err(message) = catch(|| holding(this.guard.as_ref(), || drop(future))) {
            reply = panicked(message);
        }
        this.guard = None;
        this.request = None;
        this.target.handler().book(frame, this.started, &reply);
        Poll::Ready(reply)
    }

    #[inline]
    fn advance(&mut self, frame: &'static Frame, outcome: &Outcome, cx: &mut Context<'_>) -> Poll<Reply> {
        #[cfg(feature = "tokio")]
        if let Some(limit) = self.target.handler().info().options().timeout {
            self.timer.get_or_insert_with(|| tokio::time::sleep(limit));
            if let Poll::Ready(reply) = self.run(frame, outcome, cx) {
                return Poll::Ready(reply);
            }
            // SAFETY: `self` is pinned, and the timer stays where it is until it is dropped.
            let timer = unsafe { Pin::new_unchecked(&mut self.timer) }.as_pin_mut();
            // Without `unconstrained`, a handler that uses up the task's budget on every poll would never time out.
            let mut timer = std::pin::pin!(tokio::task::coop::unconstrained(timer.expect("set above")));
            return timer.as_mut().poll(cx).map(|()| Reply::failed(FailureKind::TimedOut(limit)));
        }
        self.run(frame, outcome, cx)
    }

    #[inline(always)]
    fn run(&mut self, frame: &'static Frame, outcome: &Outcome, cx: &mut Context<'_>) -> Poll<Reply> {
        let (target, handler) = (self.target, self.target.handler());
        if let Some(request) = &mut self.request {
            match ready!(request.poll(cx.waker())) {
                Ok(guard) => self.guard = Some(guard),
                Err(kind) => return Poll::Ready(Reply::failed(kind)),
            }
            self.request = None;
            if handler.is_removed() {
                return Poll::Ready(Reply::QUIET);
            }
        }
        let (future, storage) = (&mut self.future, self.storage);
        let code = || match handler.code.body {
            Body::Async(thunk) => {
                // SAFETY: the lock is held, if there is one, and it and the event stay so until the future is dropped.
                future
                    .get_or_insert_with(|| unsafe {
                        thunk(handler.state_address(), target.event, frame, Room::new(storage))
                    })
                    .poll(cx)
            }
            // SAFETY: the lock is held, if there is one.
            _ => Poll::Ready(unsafe { target.run(frame, outcome) }),
        };
        self.span.around(|| holding(self.guard.as_ref(), code))
    }
}

#[inline(always)]
fn holding<R>(guard: Option<&Guard<'_>>, body: impl FnOnce() -> R) -> R {
    match guard {
        Some(guard) => guard.holding(body),
        None => body(),
    }
}

impl Drop for Call {
    #[inline]
    fn drop(&mut self) {
        // A future that is dropped midway may fire from its destructors, and those fires must know what is held.
        // Its panic stops here, since whoever drops the fire may be a native plugin.
        if let Some(future) = self.future.take()
            && let Err(message) = catch(|| holding(self.guard.as_ref(), || drop(future)))
        {
            log(format_args!("handler {} panicked when dropped: {}", self.target.handler().info(), Escaped(message)));
        }
    }
}

/// The room for a group of concurrent calls, which its first handler keeps between fires to save an allocation.
#[derive(Default)]
pub(super) struct Spare(Mutex<Option<Kept>>);

/// An empty vector that only the copy of this crate which allocated it may free: the size of a [`Call`] depends on
/// features, and a native plugin may have others than its host.
struct Kept {
    room: ManuallyDrop<Vec<Option<Call>>>,
    free: fn(&mut Self),
}

impl Kept {
    fn take(&mut self) -> Vec<Option<Call>> {
        std::mem::take(&mut self.room)
    }
}

impl Drop for Kept {
    fn drop(&mut self) {
        (self.free)(self);
    }
}

// SAFETY: the vector is always empty.
unsafe impl Send for Spare {}
// SAFETY: as above.
unsafe impl Sync for Spare {}

impl Spare {
    pub fn take(&self) -> Vec<Option<Call>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).as_mut().map(Kept::take).unwrap_or_default()
    }

    pub fn give_back(&self, mut room: Vec<Option<Call>>) {
        room.clear();
        let kept: Kept = Kept { room: ManuallyDrop::new(room), free: |kept| drop(kept.take()) };
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(kept);
    }
}
