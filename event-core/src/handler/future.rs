//! A future with its type erased: inside its owner's own memory if it fits there, and boxed if not.

#![allow(unsafe_code)]

use std::cell::UnsafeCell;
use std::marker::{PhantomData, PhantomPinned};
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::ptr::NonNull;
use std::task::{Context, Poll};

use crate::support::is_send;
use crate::vocabulary::{Outcome, Reply};

/// Memory for one future at a time.
#[repr(align(16))]
pub(crate) struct FutureBuffer<const SIZE: usize>(UnsafeCell<MaybeUninit<[u8; SIZE]>>, PhantomPinned);

impl<const SIZE: usize> FutureBuffer<SIZE> {
    #[inline(always)]
    pub fn new() -> Self {
        Self(UnsafeCell::new(MaybeUninit::uninit()), PhantomPinned)
    }

    /// # Safety
    ///
    /// The buffer stays where it is, and is used for nothing else, until the future that is put there has been dropped.
    #[inline(always)]
    pub unsafe fn placement<'a>(&self) -> Placement<'a> {
        Placement { buffer: NonNull::new(self.0.get().cast()), size: SIZE, call: PhantomData }
    }
}

/// Where one future may go: a buffer, or else the heap. `'a` is invariant, which ties the future to one call.
pub struct Placement<'a> {
    buffer: Option<NonNull<u8>>,
    size: usize,
    call: PhantomData<fn(&'a ()) -> &'a ()>,
}

impl Placement<'_> {
    pub(crate) const HEAP: Self = Self { buffer: None, size: 0, call: PhantomData };
}

/// A future that owns its place.
pub struct PlacedFuture<'a, T> {
    future: NonNull<dyn Future<Output = T> + 'a>,
    is_boxed: bool,
    /// Whether it may be polled and dropped on another thread than the one that made it.
    is_send: bool,
}

/// One call of an async handler.
pub type HandlerFuture<'a> = PlacedFuture<'a, Reply>;

impl<'a, T> PlacedFuture<'a, T> {
    /// A future that is not `Send` may have to be leaked, and pinning then demands that its memory stay.
    ///
    /// # Safety
    ///
    /// If `is_send`, nothing in the future needs to stay on this thread.
    #[inline(always)]
    pub(crate) unsafe fn place<F: Future<Output = T> + 'a>(placement: Placement<'a>, future: F, is_send: bool) -> Self {
        let fits: bool = size_of::<F>() <= placement.size && align_of::<F>() <= align_of::<FutureBuffer<0>>();
        let Some(buffer) = placement.buffer.filter(|_| fits && is_send).map(NonNull::cast::<F>) else {
            return Self { future: NonNull::from(Box::leak(Box::new(future))), is_boxed: true, is_send };
        };
        // SAFETY: the future fits, and the placement is leave to use the buffer.
        unsafe { buffer.write(future) };
        Self { future: buffer, is_boxed: false, is_send }
    }

    #[inline(always)]
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<T> {
        // SAFETY: this value owns the future, which stays in its place until it is dropped there.
        unsafe { Pin::new_unchecked(self.future.as_mut()) }.poll(cx)
    }
}

impl<'a> PlacedFuture<'a, Outcome> {
    /// Takes the walk of an async fire.
    #[inline(always)]
    pub(crate) fn walk(placement: Placement<'a>, walk: impl Future<Output = Outcome> + 'a) -> Self {
        // SAFETY: only a handler's future is ever asked whether it is `Send`. A walk moves if its `FireFuture` does.
        unsafe { Self::place(placement, walk, true) }
    }
}

impl<'a> HandlerFuture<'a> {
    #[inline(always)]
    pub(crate) fn is_send(&self) -> bool {
        self.is_send
    }

    /// Takes a future that is known to be `Send`.
    #[inline(always)]
    pub fn send(placement: Placement<'a>, future: impl Future<Output = Reply> + Send + 'a) -> Self {
        // SAFETY: the bound says that it is `Send`.
        unsafe { Self::place(placement, future, true) }
    }

    /// Takes any future. It is tied to its thread unless it turns out to be `Send`, as that of a generic listener may.
    #[inline(always)]
    pub fn any<F: Future<Output = Reply> + 'a>(placement: Placement<'a>, future: F) -> Self {
        // SAFETY: the answer is `true` only for a type that is `Send`.
        unsafe { Self::place(placement, future, is_send::<F>()) }
    }

    /// Calls an async closure.
    #[inline(always)]
    pub fn closure<A: 'a, B: 'a, F, R>(
        placement: Placement<'a>,
        closure: &'a F,
        (a, b): (A, B),
        reply: impl FnOnce(R) -> Reply + Send + 'a,
    ) -> Self
    where
        F: AsyncFn(A, B) -> R + SendCall<A, B> + Sync,
    {
        // SAFETY: stable Rust cannot name the future of a call by reference. It runs the same body as the call by value,
        // which `SendCall` shows to be `Send`, and differs only in borrowing the captures, which are `Sync`.
        unsafe { Self::place(placement, async move { reply(closure(a, b).await) }, true) }
    }

    /// Calls an async closure that takes the state too.
    #[inline(always)]
    pub fn closure_with_state<A: 'a, B: 'a, C: 'a, F, R>(
        placement: Placement<'a>,
        closure: &'a F,
        (a, b, c): (A, B, C),
        reply: impl FnOnce(R) -> Reply + Send + 'a,
    ) -> Self
    where
        F: AsyncFn(A, B, C) -> R + SendCallWithState<A, B, C> + Sync,
    {
        // SAFETY: `SendCallWithState` shows the call by value to be `Send`, and this one only borrows `Sync` captures.
        unsafe { Self::place(placement, async move { reply(closure(a, b, c).await) }, true) }
    }
}

impl<T> Drop for PlacedFuture<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: this value owns the future, and its memory if that is a box.
        unsafe { if self.is_boxed { drop(Box::from_raw(self.future.as_ptr())) } else { self.future.drop_in_place() } }
    }
}

/// An async closure whose future is `Send`.
pub trait SendCall<A, B>: sealed::Sealed<(A, B)> {}

impl<A, B, F: FnOnce(A, B) -> R, R: Send> SendCall<A, B> for F {}

/// The same, for one that takes the state too.
pub trait SendCallWithState<A, B, C>: sealed::Sealed<(A, B, C)> {}

impl<A, B, C, F: FnOnce(A, B, C) -> R, R: Send> SendCallWithState<A, B, C> for F {}

mod sealed {
    pub trait Sealed<Arguments> {}

    impl<A, B, F: FnOnce(A, B) -> R, R: Send> Sealed<(A, B)> for F {}
    impl<A, B, C, F: FnOnce(A, B, C) -> R, R: Send> Sealed<(A, B, C)> for F {}
}
