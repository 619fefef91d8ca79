//! One running fire, as its handlers and the fires nested in it see it.

use std::any::Any;
use std::borrow::Cow;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicPtr};
use std::sync::{Mutex, OnceLock, PoisonError};

use super::dispatcher::Dispatcher;
use super::home;
use crate::{EventType, Failure, FailureKind, HandlerInfo};

/// A value for a fire's handlers, and the copy of this crate in which its `TypeId` has a meaning.
#[derive(Clone, Copy)]
pub struct Tag<'a> {
    value: &'a (dyn Any + Send + Sync),
    copy: usize,
}

impl<'a> Tag<'a> {
    /// A tag that only handlers of this copy see.
    pub fn new(value: &'a (dyn Any + Send + Sync)) -> Self {
        Self { value, copy: home::this_copy() }
    }
}

/// One running fire. It is `Sync`, because async handlers hold it across awaits.
pub struct Frame {
    dispatcher: NonNull<Dispatcher>,
    event: &'static EventType,
    /// The fire that this one runs inside. Meaningful only while this one is on a thread's stack.
    outer: AtomicPtr<Frame>,
    /// The parts of a [`Tag`].
    tag: Option<(NonNull<dyn Any + Send + Sync>, usize)>,
    /// Set when a fire nested in this one went too deep.
    tripped: AtomicBool,
    has_reason: AtomicBool,
    /// Behind a `OnceLock` only because an empty one costs a single store to make.
    reason: OnceLock<Mutex<Option<Cow<'static, str>>>>,
}

// SAFETY: the pointers stand for references to values that are `Sync`, and so is every other field.
unsafe impl Sync for Frame {}

impl Frame {
    /// # Safety
    ///
    /// `dispatcher` and `tag` must outlive the frame.
    #[inline(always)]
    pub(super) unsafe fn new(dispatcher: &Dispatcher, event: &'static EventType, tag: Option<Tag<'_>>) -> Self {
        Self {
            dispatcher: NonNull::from(dispatcher),
            event,
            outer: AtomicPtr::new(ptr::null_mut()),
            tag: tag.map(|tag| (NonNull::from(tag.value), tag.copy)),
            tripped: AtomicBool::new(false),
            has_reason: AtomicBool::new(false),
            reason: OnceLock::new(),
        }
    }

    /// The dispatcher that fired.
    #[inline]
    pub fn dispatcher(&self) -> &Dispatcher {
        // SAFETY: promised to `new`.
        unsafe { self.dispatcher.as_ref() }
    }

    /// The type that was fired, which may be a descendant of the one a handler takes.
    #[inline]
    pub fn event(&self) -> &'static EventType {
        self.event
    }

    /// The value that the fire was tagged with, unless another copy of this crate tagged it.
    pub fn tag(&self) -> Option<&(dyn Any + Send + Sync)> {
        let (value, _) = self.tag.filter(|(_, copy)| *copy == home::this_copy())?;
        // SAFETY: promised to `new`.
        Some(unsafe { value.as_ref() })
    }

    /// Keeps the running handler's reason for cancelling.
    pub fn set_reason(&self, reason: Cow<'static, str>) {
        *self.reason.get_or_init(Mutex::default).lock().unwrap_or_else(PoisonError::into_inner) = Some(reason);
        self.has_reason.store(true, Relaxed);
    }

    #[inline(always)]
    pub(super) fn has_reason(&self) -> bool {
        self.has_reason.load(Relaxed)
    }

    #[inline]
    pub(crate) fn take_reason(&self) -> Option<Cow<'static, str>> {
        if !self.has_reason() {
            return None;
        }
        std::hint::cold_path();
        self.has_reason.store(false, Relaxed);
        self.reason.get()?.lock().unwrap_or_else(PoisonError::into_inner).take()
    }

    #[cold]
    pub(crate) fn report(&self, handler: Option<&HandlerInfo>, kind: FailureKind) {
        let failure = Failure { kind, handler: handler.cloned(), event: Some(self.event) };
        self.dispatcher().shared.reporter.report(&failure);
    }

    #[inline(always)]
    pub(super) fn set_outer(&self, outer: *const Self) {
        self.outer.store(outer.cast_mut(), Relaxed);
    }

    /// Returns the limit if this fire nests too deep in fires of the same dispatcher, or if another has done so
    /// under the same outermost fire.
    ///
    /// # Safety
    ///
    /// The frame must be this thread's innermost.
    #[inline]
    pub(super) unsafe fn check_depth(&self) -> Result<(), usize> {
        let shared = &self.dispatcher().shared;
        let (mut depth, mut outermost, mut frame) = (1, self, self);
        // SAFETY: the fires around the innermost one are further up this thread's stack.
        while let Some(outer) = unsafe { frame.outer.load(Relaxed).as_ref() } {
            if std::sync::Arc::ptr_eq(&outer.dispatcher().shared, shared) {
                depth += 1;
                outermost = outer;
            }
            frame = outer;
        }
        let limit = shared.max_depth.load(Relaxed);
        if depth <= limit && !outermost.tripped.load(Relaxed) {
            return Ok(());
        }
        outermost.tripped.store(true, Relaxed);
        Err(limit)
    }
}
