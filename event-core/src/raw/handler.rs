//! A registered handler, and the sync calls that cannot go straight through a list entry.

use std::any::TypeId;
use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::call::Spare;
use super::callable::{AsyncThunk, Body, Callable, Cloned, Filter, Thunk};
use super::dispatcher::Dispatcher;
use super::frame::Frame;
use super::state::State;
use super::{home, thread};
use crate::flow::Reply;
use crate::info::{Details, Shape};
use crate::lock::Lock;
use crate::report::catch;
use crate::span::Span;
use crate::timing::Counters;
use crate::{EventType, Failure, FailureKind, HandlerInfo, Outcome, Priority, Skip, Timing};

/// One function bound to its listener.
pub struct Handler {
    info: HandlerInfo,
    pub(super) code: Callable,
    state: Arc<State>,
    /// What the code of a native plugin's handler takes instead of the state.
    shield: Option<Arc<State>>,
    /// A state of its own, so that a panic in its destructor is reported like a listener's.
    filter: Option<Arc<State>>,
    /// Whether it takes the listener's lock.
    locks: bool,
    /// Whether it has no lock, filter or timeout, and runs alone.
    simple: bool,
    pub(crate) ignore_cancelled: bool,
    removed: AtomicBool,
    counters: Counters,
    pub(super) spare: Spare,
}

impl Handler {
    /// Binds `code` to `state`.
    ///
    /// # Panics
    ///
    /// If the parts do not fit together, which `event-registry` rules out at compile time.
    pub fn new(
        dispatcher: &Dispatcher,
        details: Details,
        code: Callable,
        filter: Option<Filter>,
        state: &Arc<State>,
    ) -> Arc<Self> {
        let stateless = code.state == TypeId::of::<()>() && !code.mutates_state;
        assert!(stateless || (code.state == state.type_id && (state.lock.is_some() || !code.mutates_state)));
        assert!(filter.as_ref().is_none_or(|filter| Some(filter.event) == code.event));
        assert!(!(details.options.concurrent && code.mutates_event));
        let (code, shield) = match home::host().map(|home| home::shield(code, state.address, home)) {
            Some((code, shield)) => (code, Some(shield)),
            None => (code, None),
        };
        let shape = Shape {
            event: code.event,
            read_only: !code.mutates_event,
            is_async: matches!(code.body, Body::Async(_)),
            detached: matches!(code.body, Body::Detached(..)),
            sees_outcome: matches!(code.body, Body::Outcome(_)),
            filtered: filter.is_some(),
        };
        let (locks, options) = (!stateless && state.lock.is_some(), &details.options);
        let simple = !locks && filter.is_none() && options.timeout.is_none() && !options.concurrent;
        let ignore_cancelled = options.ignore_cancelled;
        let info = HandlerInfo::new(details, shape);
        let filter = filter.map(|filter| State::shared(Arc::new(filter)));
        for state in filter.iter().chain([state]) {
            state.witness.get_or_init(|| (Arc::clone(&dispatcher.shared.reporter), info.clone()));
        }
        Arc::new(Self {
            info,
            code,
            state: Arc::clone(state),
            shield,
            filter,
            locks,
            simple,
            ignore_cancelled,
            removed: AtomicBool::new(false),
            counters: Counters::default(),
            spare: Spare::default(),
        })
    }

    /// Its description.
    #[inline]
    pub fn info(&self) -> &HandlerInfo {
        &self.info
    }

    /// Its figures so far.
    pub fn timing(&self) -> Timing {
        self.counters.read(self.info.clone())
    }

    /// Sets its figures to zero.
    pub fn reset_timing(&self) {
        self.counters.reset();
    }

    #[inline]
    pub(crate) fn is_removed(&self) -> bool {
        self.removed.load(Relaxed)
    }

    pub(super) fn mark_removed(&self) {
        self.removed.store(true, Relaxed);
    }

    /// Whether it has no part in deciding the outcome.
    pub(crate) fn only_observes(&self) -> bool {
        !self.code.mutates_event && !self.info.options().cancel_on_failure || self.info.priority() == Priority::Monitor
    }

    #[inline]
    pub(super) fn state_address(&self) -> NonNull<u8> {
        self.shield.as_ref().unwrap_or(&self.state).address
    }

    #[inline]
    pub(super) fn lock(&self) -> Option<&Lock> {
        if self.locks { self.state.lock.as_ref() } else { None }
    }

    /// Its thunk, if calling that is all there is to do.
    #[inline]
    pub(super) fn direct(&self) -> Option<Thunk> {
        match self.code.body {
            Body::Sync(thunk) if self.simple && !self.is_removed() => Some(thunk),
            _ => None,
        }
    }

    /// Its thunk, if awaiting that is all there is to do.
    #[inline]
    pub(super) fn direct_async(&self) -> Option<AsyncThunk> {
        match self.code.body {
            Body::Async(thunk) if self.simple && !self.is_removed() => Some(thunk),
            _ => None,
        }
    }

    /// Books a call that began at `started`, which is `None` while timing is off.
    #[inline]
    pub(super) fn book(&self, frame: &Frame, started: Option<Instant>, reply: &Reply) {
        let Some(started) = started else { return };
        let took = started.elapsed();
        self.counters.add(took, reply.failure.is_some());
        if frame.dispatcher().is_slow(took) {
            frame.report(Some(&self.info), FailureKind::Slow(took));
        }
    }
}

/// Runs a handler's code, turning a panic into its reply.
#[inline(always)]
pub(super) fn guarded(code: impl FnOnce() -> Reply) -> Reply {
    catch(code).unwrap_or_else(|message| Reply::failed(FailureKind::Panic(message)))
}

/// A handler together with the event that it is about to get.
#[derive(Clone, Copy)]
pub(super) struct Target<'a> {
    handler: NonNull<Handler>,
    pub event: NonNull<u8>,
    borrow: PhantomData<&'a Handler>,
}

impl<'a> Target<'a> {
    /// # Safety
    ///
    /// `handler` came from `Arc::as_ptr` and is alive for `'a`. Whenever the target is used, `event` points at an
    /// event of the handler's type, available in the way that the handler takes it.
    #[inline]
    pub unsafe fn new(handler: NonNull<Handler>, event: NonNull<u8>) -> Self {
        Self { handler, event, borrow: PhantomData }
    }

    #[inline]
    pub fn handler(self) -> &'a Handler {
        // SAFETY: promised to `new`.
        unsafe { self.handler.as_ref() }
    }

    /// Asks the handler's filter, and returns how the turn ends if the handler is not to run.
    #[inline]
    pub fn filtered(self) -> Option<Result<Reply, Skip>> {
        let filter = self.handler().filter.as_ref()?;
        // SAFETY: `Handler::new` put a `Filter` there, and checked that it takes the handler's event.
        match unsafe { filter.address.cast::<Filter>().as_ref().accepts(self.event) } {
            Ok(true) => None,
            Ok(false) => Some(Err(Skip::Filtered)),
            Err(message) => Some(Ok(Reply::failed(FailureKind::Panic(message)))),
        }
    }

    /// Whether the turn needs no more than `run` under the handler's lock.
    #[inline]
    pub fn runs_in_place(self) -> bool {
        matches!(self.handler().code.body, Body::Sync(_) | Body::Outcome(_))
    }

    /// Takes the handler's turn in a sync fire, blocking for its lock if need be.
    #[inline]
    pub fn call(self, frame: &Frame, outcome: &Outcome) -> Reply {
        let handler = self.handler();
        if let Body::Detached(_, clone) = handler.code.body {
            // SAFETY: `Callable::detach` checked that `clone` takes the handler's event.
            return match unsafe { clone(self.event) } {
                Ok(event) => guarded(|| self.spawn(frame, event)),
                Err(message) => Reply::failed(FailureKind::Panic(message)),
            };
        }
        let started = frame.dispatcher().start_timing();
        let reply = if self.runs_in_place() {
            self.lock_and_run(frame, outcome)
        } else {
            Reply::failed(FailureKind::NeedsAsync)
        };
        handler.book(frame, started, &reply);
        reply
    }

    #[inline]
    fn lock_and_run(self, frame: &Frame, outcome: &Outcome) -> Reply {
        let handler = self.handler();
        // SAFETY: called below with the lock held, or where the handler takes none.
        let run = || Span::handler(handler.info()).around(|| guarded(|| unsafe { self.run(frame, outcome) }));
        match handler.lock().map(|lock| lock.acquire(handler.code.mutates_state)) {
            None => run(),
            // It was unregistered while this fire waited for the lock.
            Some(Ok(_)) if handler.is_removed() && self.runs_in_place() => Reply::QUIET,
            Some(Ok(guard)) => guard.holding(run),
            Some(Err(kind)) => Reply::failed(kind),
        }
    }

    /// Calls the handler's sync code.
    ///
    /// # Safety
    ///
    /// The caller holds the handler's lock, if it takes one.
    #[inline]
    pub unsafe fn run(self, frame: &Frame, outcome: &Outcome) -> Reply {
        let state = self.handler().state_address();
        // SAFETY: `Handler::new` checked the state's type, and the event was promised to `new`.
        unsafe {
            match self.handler().code.body {
                Body::Sync(thunk) | Body::Detached(thunk, _) => thunk(state, self.event, frame),
                Body::Outcome(thunk) => thunk(state, self.event, frame, outcome),
                Body::Async(_) => Reply::failed(FailureKind::NeedsAsync),
            }
        }
    }

    fn spawn(self, frame: &Frame, event: Cloned) -> Reply {
        let Some(spawner) = frame.dispatcher().shared.spawner.get() else {
            return Reply::failed(event.discard().map_or_else(FailureKind::Panic, |()| FailureKind::NotSpawned));
        };
        // SAFETY: the pointer came from an `Arc` that is alive.
        let handler = unsafe {
            Arc::increment_strong_count(self.handler.as_ptr());
            Arc::from_raw(self.handler.as_ptr())
        };
        let job =
            Detached { handler, dispatcher: frame.dispatcher().clone(), fired: frame.event(), event: Some(event) };
        spawner(Box::new(move || job.run()))
            .map_or_else(|message| Reply::failed(FailureKind::Panic(message)), |()| Reply::QUIET)
    }
}

/// A detached handler's call, on its way through the spawner.
struct Detached {
    handler: Arc<Handler>,
    dispatcher: Dispatcher,
    fired: &'static EventType,
    /// `None` once the call has begun.
    event: Option<Cloned>,
}

impl Detached {
    fn run(mut self) {
        let Some(mut cloned) = self.event.take() else { return };
        let handler = NonNull::new(Arc::as_ptr(&self.handler).cast_mut()).expect("an Arc is never null");
        // SAFETY: `self` and `cloned` outlive their uses, and `cloned` is a clone of the handler's event.
        let (frame, target) = unsafe {
            (
                Frame::new(&self.dispatcher, self.fired, None),
                Target::new(handler, NonNull::from(&mut *cloned.event).cast()),
            )
        };
        thread::within(&frame, || {
            let started = self.dispatcher.start_timing();
            let reply = target.lock_and_run(&frame, &Outcome::quiet(false));
            self.handler.book(&frame, started, &reply);
            if let Some(failure) = reply.failure {
                frame.report(Some(self.handler.info()), *failure);
            }
        });
        self.discard(cloned);
    }

    fn discard(&self, cloned: Cloned) {
        if let Err(message) = cloned.discard() {
            self.report(FailureKind::Panic(message));
        }
    }

    fn report(&self, kind: FailureKind) {
        let failure: Failure = Failure { kind, handler: Some(self.handler.info().clone()), event: Some(self.fired) };
        self.dispatcher.shared.reporter.report(&failure);
    }
}

impl Drop for Detached {
    fn drop(&mut self) {
        if let Some(cloned) = self.event.take() {
            self.report(FailureKind::NotSpawned);
            self.discard(cloned);
        }
    }
}
