//! One running fire, as its handlers see it.

use std::any::Any;
use std::borrow::Cow;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::NonNull;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use super::dispatcher::Dispatcher;
use crate::handler::Pointer;
use crate::support::{CopyId, panic_message};
use crate::vocabulary::{EventType, FailureKind, HandlerInfo, Reply, WidePointer};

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
    /// Whether a handler's panic may reach the caller. It may not if that is a background task or a plugin.
    pub may_unwind: bool,
    /// The event's state, borrowed for `'a`. The boundary puts it here only if it is of the event's type.
    pub(crate) state: Option<WidePointer>,
}

impl<'a> FireOptions<'a> {
    /// A fire that starts at a channel, has a tag, or both.
    #[inline(always)]
    pub fn new(channel: Option<&'a str>, tag: Option<Tag<'a>>) -> Self {
        Self { channel, tag, ..Self::PLAIN }
    }

    /// Nothing special.
    pub const PLAIN: Self = Self { channel: None, tag: None, may_unwind: true, state: None };
}

/// The running handler has left something in the [`Notes`].
const LEFT_NOTE: u8 = 1;
/// It has asked to be unregistered.
const WANTS_REMOVAL: u8 = 2;

/// What handlers leave with their fire.
#[derive(Default)]
struct Notes {
    /// The running handler's reason for cancelling.
    reason: Option<Cow<'static, str>>,
    kept: Vec<Box<dyn Any + Send>>,
}

/// One running fire. It is `Sync`, because async handlers hold it across awaits.
pub struct Frame<'a> {
    dispatcher: &'a Dispatcher,
    event: &'static EventType,
    options: &'a FireOptions<'a>,
    requests: AtomicU8,
    /// Behind a `OnceLock` only because an empty one costs less to make and to drop.
    notes: OnceLock<Mutex<Notes>>,
}

impl<'a> Frame<'a> {
    #[inline(always)]
    pub(crate) fn new(dispatcher: &'a Dispatcher, event: &'static EventType, options: &'a FireOptions<'a>) -> Self {
        Self { dispatcher, event, options, requests: AtomicU8::new(0), notes: OnceLock::new() }
    }

    /// The dispatcher that fired.
    #[inline(always)]
    pub fn dispatcher(&self) -> &'a Dispatcher {
        self.dispatcher
    }

    #[inline(always)]
    pub(crate) fn options(&self) -> &'a FireOptions<'a> {
        self.options
    }

    /// The type that was fired, which may be a descendant of the one a handler takes.
    #[inline]
    pub fn event(&self) -> &'static EventType {
        self.event
    }

    /// The value that the fire was tagged with, unless another copy of this crate tagged it.
    #[inline]
    pub fn tag(&self) -> Option<&(dyn Any + Send + Sync)> {
        self.options.tag.filter(|tag| tag.1 == CopyId::current()).map(|tag| tag.0)
    }

    fn notes(&self) -> Option<MutexGuard<'_, Notes>> {
        Some(self.notes.get()?.lock().unwrap_or_else(PoisonError::into_inner))
    }

    fn leave_note(&self, write: impl FnOnce(&mut Notes)) {
        write(&mut self.notes.get_or_init(Mutex::default).lock().unwrap_or_else(PoisonError::into_inner));
        self.requests.fetch_or(LEFT_NOTE, Relaxed);
    }

    /// Keeps the running handler's reason for cancelling.
    pub fn set_reason(&self, reason: Cow<'static, str>) {
        self.leave_note(|notes| notes.reason = Some(reason));
    }

    /// Keeps `value` until the fire ends, however it ends.
    pub fn keep(&self, value: impl Any + Send) {
        self.leave_note(|notes| notes.kept.push(Box::new(value)));
    }

    /// Whether it [keeps](Self::keep) a `T` that passes `test`.
    pub fn keeps<T: Any>(&self, test: impl FnMut(&T) -> bool) -> bool {
        self.notes().is_some_and(|notes| notes.kept.iter().filter_map(|value| value.downcast_ref()).any(test))
    }

    /// Has the running handler unregistered when it returns or suspends.
    pub fn request_removal(&self) {
        self.requests.fetch_or(WANTS_REMOVAL, Relaxed);
    }

    /// The reply of a sync handler that had the means to make a request, so that the walk need not look after each.
    #[inline(always)]
    pub fn noting_requests(&self, reply: Reply) -> Reply {
        match reply {
            Reply::Continue if self.requests.load(Relaxed) != 0 => Reply::Requested,
            other => other,
        }
    }

    /// Whether there was such a request, which now counts as granted. No handler is running.
    #[inline]
    fn take_request(&self, request: u8) -> bool {
        let requests: u8 = self.requests.load(Relaxed);
        self.requests.store(requests & !request, Relaxed);
        requests & request != 0
    }

    /// Unregisters `handler`, which has just run, if it asked for that.
    #[inline]
    pub(crate) fn grant_removal(&self, handler: &HandlerInfo) {
        if self.take_request(WANTS_REMOVAL) {
            self.dispatcher.unregister(handler);
        }
    }

    #[inline]
    pub(crate) fn take_reason(&self) -> Option<Cow<'static, str>> {
        if !self.take_request(LEFT_NOTE) {
            return None;
        }
        self.notes()?.reason.take()
    }

    /// Runs a part of a handler's turn. The error is the reply for its panic.
    #[inline(always)]
    pub(crate) fn catch<R>(&self, body: impl FnOnce() -> R) -> Result<R, Reply> {
        catch_unwind(AssertUnwindSafe(body)).map_err(|payload| self.panicked(payload))
    }

    /// The reply of a handler that has panicked, unless the panic is to go on to the fire's caller.
    #[cold]
    pub(crate) fn panicked(&self, payload: Box<dyn Any + Send>) -> Reply {
        if self.options.may_unwind && !self.dispatcher.catches_panics() {
            resume_unwind(payload);
        }
        Reply::panicked(panic_message(payload))
    }

    /// The frame, as a handler's code takes it.
    #[inline(always)]
    pub(crate) fn erased(&self) -> Pointer {
        NonNull::from(self).cast()
    }

    pub(crate) fn report(&self, handler: Option<&HandlerInfo>, kind: FailureKind) {
        self.dispatcher.report(Some(self.event), handler, kind);
    }
}
