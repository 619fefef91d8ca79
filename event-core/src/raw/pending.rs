//! An async handler's future with its type erased: inside the fire's own future if it fits, and boxed if not.

use std::cell::UnsafeCell;
use std::marker::{PhantomData, PhantomPinned};
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::ptr::NonNull;
use std::task::{Context, Poll};
use std::thread::ThreadId;

use crate::flow::Reply;
use crate::report::{catch, log};
use crate::text::Escaped;
use crate::{FailureKind, HandlerResult};

/// Memory for one future at a time.
#[repr(align(16))]
pub(super) struct Storage(UnsafeCell<MaybeUninit<[u8; 128]>>, PhantomPinned);

impl Storage {
    #[inline(always)]
    pub fn new() -> Self {
        Self(UnsafeCell::new(MaybeUninit::uninit()), PhantomPinned)
    }
}

/// Leave to put one future in a `Storage`, or else to box it. `'a` is invariant, which ties the result to one call.
pub struct Room<'a>(Option<NonNull<u8>>, PhantomData<fn(&'a ()) -> &'a ()>);

impl Room<'_> {
    /// # Safety
    ///
    /// The storage is pinned, and is used for nothing else until the `Pending` made from this room is dropped.
    #[inline(always)]
    pub(super) unsafe fn new(storage: Option<&Storage>) -> Self {
        Self(storage.and_then(|storage| NonNull::new(storage.0.get().cast())), PhantomData)
    }
}

enum Place {
    Storage,
    Heap,
    /// On the heap, and to be touched by this thread only.
    Local(ThreadId),
}

/// A call of an async handler. The fire that holds it may move to any thread that its event may move to.
pub struct Pending<'a> {
    future: NonNull<dyn Future<Output = Reply> + 'a>,
    place: Place,
}

impl<'a> Pending<'a> {
    #[inline(always)]
    fn place<F: Future<Output = Reply> + 'a>(room: Room<'a>, future: F) -> Self {
        let fits = size_of::<F>() <= size_of::<Storage>() && align_of::<F>() <= align_of::<Storage>();
        let Some(storage) = room.0.filter(|_| fits).map(NonNull::cast::<F>) else {
            return Self { future: NonNull::from(Box::leak(Box::new(future))), place: Place::Heap };
        };
        // SAFETY: the future fits, and the room is leave to use the storage.
        unsafe { storage.write(future) };
        Self { future: storage, place: Place::Storage }
    }

    /// Takes a future that is `Send`.
    #[inline(always)]
    pub fn new(room: Room<'a>, future: impl Future<Output = Reply> + Send + 'a) -> Self {
        Self::place(room, future)
    }

    /// Takes any future. It fails, and is leaked, if the fire moves to another thread; pinning then demands that its
    /// memory stay, so it is always boxed.
    pub fn local(future: impl Future<Output = Reply> + 'a) -> Self {
        Self { future: NonNull::from(Box::leak(Box::new(future))), place: Place::Local(std::thread::current().id()) }
    }

    /// Calls an async closure.
    #[inline(always)]
    pub fn closure<A: 'a, B: 'a, F, R>(room: Room<'a>, closure: &'a F, a: A, b: B) -> Self
    where
        F: AsyncFn(A, B) -> R + SendCall<A, B> + Sync,
        R: HandlerResult,
    {
        // Stable Rust cannot name the future of a call by reference. It runs the same body as the call by value,
        // which `SendCall` shows to be `Send`, and differs only in borrowing the captures, which are `Sync`.
        Self::place(room, Replying(closure(a, b)))
    }

    /// A call, or the panic that starting it raised, as one that never unwinds.
    pub(super) fn shielded(call: Result<Self, String>) -> Self {
        Self::place(Room(None, PhantomData), Shielded(Some(call)))
    }

    #[inline]
    fn is_home(&self) -> bool {
        !matches!(self.place, Place::Local(home) if is_elsewhere(home))
    }

    #[inline]
    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Reply> {
        if !self.is_home() {
            return Poll::Ready(Reply::failed(FailureKind::WrongThread));
        }
        // SAFETY: this value owns the future, which stays in its place until it is dropped there.
        unsafe { Pin::new_unchecked(self.future.as_mut()) }.poll(cx)
    }
}

#[inline(never)]
fn is_elsewhere(home: ThreadId) -> bool {
    std::thread::current().id() != home
}

impl Drop for Pending<'_> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this value owns the future, and `place` says who owns its memory.
        unsafe {
            match self.place {
                Place::Storage => self.future.drop_in_place(),
                _ if self.is_home() => drop(Box::from_raw(self.future.as_ptr())),
                _ => {}
            }
        }
    }
}

struct Shielded<'a>(Option<Result<Pending<'a>, String>>);

impl Future for Shielded<'_> {
    type Output = Reply;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Reply> {
        let progress = match self.0.take() {
            Some(Ok(mut call)) => catch(|| {
                let progress = call.poll(cx);
                self.0 = progress.is_pending().then_some(Ok(call));
                progress
            }),
            Some(Err(message)) => Err(message),
            None => Ok(Poll::Pending),
        };
        progress.unwrap_or_else(|message| Poll::Ready(Reply::failed(FailureKind::Panic(message))))
    }
}

impl Drop for Shielded<'_> {
    fn drop(&mut self) {
        if let Err(message) = catch(|| self.0 = None) {
            log(format_args!("a plugin's async handler panicked when dropped: {}", Escaped(message)));
        }
    }
}

/// Turns a future's result into a [`Reply`]. An `async` block would hold the future twice.
struct Replying<F>(F);

impl<F: Future<Output: HandlerResult>> Future for Replying<F> {
    type Output = Reply;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Reply> {
        // SAFETY: the field is never moved.
        unsafe { self.map_unchecked_mut(|this| &mut this.0) }.poll(cx).map(HandlerResult::into_reply)
    }
}

/// An async closure whose future is `Send`.
pub trait SendCall<A, B>: sealed::Sealed<A, B> {}

impl<A, B, F: FnOnce(A, B) -> R, R: Send> SendCall<A, B> for F {}

mod sealed {
    pub trait Sealed<A, B> {}

    impl<A, B, F: FnOnce(A, B) -> R, R: Send> Sealed<A, B> for F {}
}
