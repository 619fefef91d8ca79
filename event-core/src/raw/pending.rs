//! An async handler's boxed future.

use std::mem::ManuallyDrop;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::thread::ThreadId;

use crate::flow::Reply;
use crate::{FailureKind, HandlerResult};

/// A call of an async handler. The fire that holds it may move to any thread that its event may move to.
pub struct Pending<'a> {
    future: ManuallyDrop<Pin<Box<dyn Future<Output = Reply> + 'a>>>,
    /// The only thread that may touch the future, unless it is `Send`.
    home: Option<ThreadId>,
}

impl<'a> Pending<'a> {
    #[inline]
    fn boxed(future: impl Future<Output = Reply> + 'a, home: Option<ThreadId>) -> Self {
        Self { future: ManuallyDrop::new(Box::pin(future)), home }
    }

    /// Boxes a future that is `Send`.
    #[inline]
    pub fn new(future: impl Future<Output = Reply> + Send + 'a) -> Self {
        Self::boxed(future, None)
    }

    /// Boxes any future. It fails, and is leaked, if the fire moves to another thread.
    pub fn local(future: impl Future<Output = Reply> + 'a) -> Self {
        Self::boxed(future, Some(std::thread::current().id()))
    }

    /// Calls an async closure.
    #[inline]
    pub fn closure<A: 'a, B: 'a, F, R>(closure: &'a F, a: A, b: B) -> Self
    where
        F: AsyncFn(A, B) -> R + SendCall<A, B> + Sync,
        R: HandlerResult,
    {
        // Stable Rust cannot name the future of a call by reference. It runs the same body as the call by value,
        // which `SendCall` shows to be `Send`, and differs only in borrowing the captures, which are `Sync`.
        let future = closure(a, b);
        Self::boxed(async move { future.await.into_reply() }, None)
    }

    #[inline]
    fn is_home(&self) -> bool {
        self.home.is_none_or(|home| std::thread::current().id() == home)
    }

    #[inline]
    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Reply> {
        if self.is_home() {
            self.future.as_mut().poll(cx)
        } else {
            Poll::Ready(Reply::failed(FailureKind::WrongThread))
        }
    }
}

impl Drop for Pending<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.is_home() {
            // SAFETY: this is the field's last use.
            unsafe { ManuallyDrop::drop(&mut self.future) }
        }
    }
}

/// An async closure whose future is `Send`.
pub trait SendCall<A, B>: sealed::Sealed<A, B> {}

impl<A, B, F: FnOnce(A, B) -> R, R: Send> SendCall<A, B> for F {}

mod sealed {
    pub trait Sealed<A, B> {}

    impl<A, B, F: FnOnce(A, B) -> R, R: Send> Sealed<A, B> for F {}
}
