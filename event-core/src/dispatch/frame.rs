//! One running fire, as its handlers and the fires nested in it see it.

#![allow(unsafe_code)]

use std::any::Any;
use std::borrow::Cow;
use std::cell::Cell;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::dispatcher::{Dispatcher, Shared};
use crate::handler::Pointer;
use crate::publish;
use crate::support::CopyId;
use crate::support::sync::local;
use crate::vocabulary::{Canceller, EventType, FailureKind, HandlerInfo, Reply, WidePointer};

/// A value for a fire's handlers, and the copy of this crate in which its `TypeId` has a meaning.
#[derive(Clone, Copy)]
pub struct Tag<'a>(&'a (dyn Any + Send + Sync), CopyId);

impl<'a> Tag<'a> {
    /// A tag that only handlers of this copy see.
    #[inline(always)]
    pub fn new(value: &'a (dyn Any + Send + Sync)) -> Self {
        Self(value, CopyId::current())
    }
}

/// What sets a fire apart from a plain one.
#[derive(Clone, Copy)]
pub struct FireOptions<'a> {
    /// The channel that it starts at.
    pub channel: Option<&'a str>,
    /// A value for its handlers to see.
    pub tag: Option<Tag<'a>>,
    /// The event's state, borrowed for `'a`. The boundary puts it here only if it is of the event's type.
    pub(crate) state: Option<WidePointer>,
}

impl<'a> FireOptions<'a> {
    /// A fire that starts at a channel, has a tag, or both.
    #[inline(always)]
    pub fn new(channel: Option<&'a str>, tag: Option<Tag<'a>>) -> Self {
        Self { channel, tag, state: None }
    }

    /// Nothing special.
    pub const PLAIN: Self = Self { channel: None, tag: None, state: None };
}

/// One running fire. It is `Sync`, because async handlers hold it across awaits.
// In this order, what starts as zeros is made with one store.
#[repr(C)]
pub struct Frame {
    dispatcher: NonNull<Dispatcher>,
    event: &'static EventType,
    options: NonNull<FireOptions<'static>>,
    /// The fire that this one runs inside. Meaningful only while this one is on a thread's stack.
    outer: AtomicPtr<Frame>,
    nested_failures: AtomicU32,
    /// Set when a fire nested in this one went too deep.
    tripped: AtomicBool,
    /// Set while the running handler has given a reason or asked to be unregistered.
    has_request: AtomicBool,
    wants_removal: AtomicBool,
    _padding: u8,
    /// Behind a `OnceLock` only because an empty one costs a single store to make.
    reason: OnceLock<Mutex<Option<Cow<'static, str>>>>,
}

// SAFETY: the pointers stand for references to values that are `Sync`, and so is every other field.
unsafe impl Sync for Frame {}

/// Stands for "no fire" on a thread that has never fired.
const UNPREPARED: *const Frame = ptr::without_provenance(1);

local! {
    static INNERMOST: Cell<*const Frame> = Cell::new(UNPREPARED);
}

/// Whether this thread has fired before, and is in no fire now.
#[inline(always)]
pub(super) fn thread_is_idle() -> bool {
    INNERMOST.with(Cell::get).is_null()
}

#[inline(always)]
pub(super) fn thread_is_prepared() -> bool {
    INNERMOST.with(Cell::get) != UNPREPARED
}

/// Makes the only allocations that a thread's fires need, unless that is done.
#[inline(always)]
fn prepare_thread() {
    if !thread_is_prepared() {
        INNERMOST.with(|innermost| innermost.set(ptr::null()));
        publish::prepare_thread();
        Canceller::prepare_thread();
    }
}

impl Frame {
    /// # Safety
    ///
    /// `dispatcher` and `options` must outlive the frame, and stay where they are.
    #[inline(always)]
    pub(super) unsafe fn new(dispatcher: &Dispatcher, event: &'static EventType, options: &FireOptions<'_>) -> Self {
        Self {
            dispatcher: NonNull::from(dispatcher),
            event,
            options: NonNull::from(options).cast(),
            outer: AtomicPtr::new(ptr::null_mut()),
            nested_failures: AtomicU32::new(0),
            tripped: AtomicBool::new(false),
            has_request: AtomicBool::new(false),
            wants_removal: AtomicBool::new(false),
            _padding: 0,
            reason: OnceLock::new(),
        }
    }

    /// The dispatcher that fired.
    #[inline(always)]
    pub fn dispatcher(&self) -> &Dispatcher {
        // SAFETY: promised to `new`.
        unsafe { self.dispatcher.as_ref() }
    }

    #[inline(always)]
    pub(super) fn options(&self) -> &FireOptions<'_> {
        // SAFETY: promised to `new`.
        unsafe { self.options.as_ref() }
    }

    /// The type that was fired, which may be a descendant of the one a handler takes.
    #[inline]
    pub fn event(&self) -> &'static EventType {
        self.event
    }

    /// The value that the fire was tagged with, unless another copy of this crate tagged it.
    #[inline]
    pub fn tag(&self) -> Option<&(dyn Any + Send + Sync)> {
        self.options().tag.filter(|tag| tag.1 == CopyId::current()).map(|tag| tag.0)
    }

    /// Keeps the running handler's reason for cancelling.
    pub fn set_reason(&self, reason: Cow<'static, str>) {
        *self.reason.get_or_init(Mutex::default).lock().unwrap_or_else(PoisonError::into_inner) = Some(reason);
        self.has_request.store(true, Relaxed);
    }

    /// Has the running handler unregistered when it returns or suspends.
    pub fn request_removal(&self) {
        self.wants_removal.store(true, Relaxed);
        self.has_request.store(true, Relaxed);
    }

    /// Unregisters `handler`, which has just run, if it asked for that.
    #[inline]
    pub(super) fn grant_removal(&self, handler: &HandlerInfo) {
        if self.wants_removal.load(Relaxed) {
            self.wants_removal.store(false, Relaxed);
            (self.dispatcher().0.unregister)(self.dispatcher(), handler);
        }
    }

    /// The reply of a sync handler that had the means to make a request, so that the walk need not look after each.
    #[inline(always)]
    pub fn noting_requests(&self, reply: Reply) -> Reply {
        match reply {
            Reply::Continue if self.has_request() => Reply::Requested,
            other => other,
        }
    }

    #[inline(always)]
    pub(super) fn has_request(&self) -> bool {
        self.has_request.load(Relaxed)
    }

    #[cold]
    pub(super) fn take_reason(&self) -> Option<Cow<'static, str>> {
        self.has_request().then(|| {
            self.has_request.store(false, Relaxed);
            self.reason.get()?.lock().unwrap_or_else(PoisonError::into_inner).take()
        })?
    }

    /// The frame, as a handler's code takes it.
    #[inline(always)]
    pub(super) fn erased(&self) -> Pointer {
        NonNull::from(self).cast()
    }

    pub(super) fn report(&self, handler: Option<&HandlerInfo>, kind: FailureKind) {
        self.dispatcher().report(Some(self.event), handler, kind);
    }

    #[inline(always)]
    pub(super) fn nested_failures(&self) -> u32 {
        self.nested_failures.load(Relaxed)
    }

    /// Runs `body` with this as the thread's innermost fire, and tells it whether there is an outer one.
    #[inline(always)]
    pub(super) fn enter<R>(&self, body: impl FnOnce(bool) -> R) -> R {
        prepare_thread();
        // SAFETY: just done, and the guard is dropped here.
        let (_entered, is_nested) = unsafe { self.enter_prepared() };
        body(is_nested)
    }

    /// Makes this the thread's innermost fire until the guard is dropped, and says whether there is an outer one.
    ///
    /// # Safety
    ///
    /// The thread is prepared, and drops its guards in the reverse order.
    #[inline(always)]
    pub(super) unsafe fn enter_prepared(&self) -> (Entered<'_>, bool) {
        let outer: *const Self = INNERMOST.with(Cell::get);
        self.outer.store(outer.cast_mut(), Relaxed);
        INNERMOST.with(|innermost| innermost.set(self));
        (Entered(self), !outer.is_null())
    }

    /// Visits the fires around this one, if it is the thread's innermost, from the inside out.
    #[inline(always)]
    fn for_each_outer<'a>(&'a self, mut visit: impl FnMut(&'a Self)) {
        let mut frame: &Self = self;
        if ptr::eq(INNERMOST.with(Cell::get), self) {
            // SAFETY: the fires around the innermost one are further up this thread's stack.
            while let Some(outer) = unsafe { frame.outer.load(Relaxed).as_ref() } {
                visit(outer);
                frame = outer;
            }
        }
    }

    /// Tells the fires around this innermost one of its failure.
    pub(super) fn count_failure_in_outer_fires(&self) {
        self.for_each_outer(|outer| {
            _ = outer.nested_failures.fetch_update(Relaxed, Relaxed, |count| count.checked_add(1))
        });
    }

    /// `false` if this innermost fire nests too deep in fires of the same dispatcher, or if another has done so under
    /// the same outermost fire.
    #[inline(never)]
    pub(super) fn may_nest(&self) -> bool {
        let shared: &Arc<Shared> = &self.dispatcher().0;
        let (mut depth, mut outermost): (usize, &Self) = (1, self);
        self.for_each_outer(|outer| {
            if Arc::ptr_eq(&outer.dispatcher().0, shared) {
                (depth, outermost) = (depth + 1, outer);
            }
        });
        let allowed: bool = depth <= shared.max_depth.load(Relaxed) && !outermost.tripped.load(Relaxed);
        if !allowed {
            outermost.tripped.store(true, Relaxed);
        }
        allowed
    }
}

/// See [`Frame::enter_prepared`].
pub(super) struct Entered<'a>(&'a Frame);

impl Drop for Entered<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        INNERMOST.with(|innermost| innermost.set(self.0.outer.load(Relaxed)));
    }
}
