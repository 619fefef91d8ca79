//! The shared heart of a bus: its lists and its settings.

use std::any::Any;
use std::hash::RandomState;
use std::num::NonZeroUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize};
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::erased_event::ErasedEvent;
use crate::handler::{BoundCode, Code, Handler, Job, ListenerValue, Reporter, Spawner, TargetKeys};
use crate::lists::marks::{self, Marks};
use crate::lists::{self, Change, Editor, FoundRoute, Garbage, Lists, Refusal, RoomForLists, Route, Routes, Unrouted};
use crate::publish::barrier;
use crate::support::catch;
use crate::support::sync::{Mutex, lock};
use crate::thread::Thread;
use crate::vocabulary::{Details, EventType, Failure, FailureKind, HandlerInfo, nanos};

const DEFAULT_MAX_DEPTH: usize = 64;

/// Aligned so that cloning a handle, which writes the reference count, does not slow other threads' fires.
#[repr(align(128))]
struct Shared {
    routes: Routes,
    /// The marks that every fire heeds.
    heeded: AtomicU32,
    max_depth: AtomicUsize,
    cancel_on_failure: AtomicBool,
    catch_panics: AtomicBool,
    /// Nanoseconds.
    slow: AtomicU64,
    reporter: Arc<Reporter>,
    spawner: Spawner,
    target_keys: Arc<TargetKeys>,
    name_keys: RandomState,
    /// Removes a handler that has asked for that.
    unregister: fn(&Dispatcher, &HandlerInfo),
    extension: Box<dyn Any + Send + Sync>,
    editor: Box<Mutex<Editor>>,
}

/// A handle to a set of handler lists.
#[derive(Clone)]
pub struct Dispatcher(Arc<Shared>);

/// A handle that does not keep the lists alive.
#[derive(Clone)]
pub struct WeakDispatcher(Weak<Shared>);

impl WeakDispatcher {
    /// The dispatcher, if it still exists.
    pub fn upgrade(&self) -> Option<Dispatcher> {
        self.0.upgrade().map(Dispatcher)
    }
}

/// Its settings.
impl Dispatcher {
    /// An empty dispatcher that carries `extension` for its owner, who removes a handler in `unregister`.
    pub fn new(extension: Box<dyn Any + Send + Sync>, unregister: fn(&Self, &HandlerInfo)) -> Self {
        barrier::prepare();
        let target_keys: Arc<TargetKeys> = TargetKeys::new();
        Self(Arc::new(Shared {
            routes: Routes::new(target_keys.seed),
            heeded: AtomicU32::new(marks::ALWAYS_HEEDED),
            max_depth: AtomicUsize::new(DEFAULT_MAX_DEPTH),
            cancel_on_failure: AtomicBool::new(false),
            catch_panics: AtomicBool::new(true),
            slow: AtomicU64::new(u64::MAX),
            reporter: Arc::new(Reporter::new()),
            spawner: Spawner::new(),
            target_keys,
            name_keys: RandomState::new(),
            unregister,
            extension,
            editor: Box::default(),
        }))
    }

    /// The value given to `new`.
    pub fn extension(&self) -> &(dyn Any + Send + Sync) {
        &*self.0.extension
    }

    /// A weak handle.
    pub fn downgrade(&self) -> WeakDispatcher {
        WeakDispatcher(Arc::downgrade(&self.0))
    }

    /// What all handles to this dispatcher have in common.
    #[inline(always)]
    pub(crate) fn address(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    /// Sets where failures go.
    pub fn set_error_handler(&self, handler: Arc<dyn Fn(&Failure) + Send + Sync>) {
        self.0.reporter.set(Arc::new(move |failure: &Failure| catch(|| handler(failure))));
    }

    /// Tells the error handler of a failure.
    #[cold]
    pub fn report(&self, event: Option<&'static EventType>, handler: Option<&HandlerInfo>, kind: FailureKind) {
        self.0.reporter.report(&Failure { handler: handler.cloned(), event, ..Failure::new(kind) });
    }

    pub(crate) fn reporter(&self) -> &Arc<Reporter> {
        &self.0.reporter
    }

    /// Sets where detached handlers run.
    pub fn set_spawner(&self, spawner: Arc<dyn Fn(Job) + Send + Sync>) {
        self.0.spawner.set(Arc::new(move |job| catch(|| spawner(job))));
    }

    pub(crate) fn spawner(&self) -> &Spawner {
        &self.0.spawner
    }

    /// Sets how many fires may be under way in one chain.
    pub fn set_max_depth(&self, depth: NonZeroUsize) {
        self.0.max_depth.store(depth.get(), Relaxed);
    }

    #[inline]
    pub(crate) fn max_depth(&self) -> usize {
        self.0.max_depth.load(Relaxed)
    }

    /// Sets whether every handler that has a say counts as having `cancel_on_failure`.
    pub fn set_cancel_on_failure(&self, cancel: bool) {
        self.0.cancel_on_failure.store(cancel, Relaxed);
    }

    /// Whether that is set.
    pub fn cancels_on_failure(&self) -> bool {
        self.0.cancel_on_failure.load(Relaxed)
    }

    pub(crate) fn denies_on_failure(&self, handler: &HandlerInfo) -> bool {
        handler.has_a_say() && (handler.options().cancel_on_failure || self.cancels_on_failure())
    }

    /// Sets whether a handler's panic is a failure, or else ends its fire.
    pub fn set_catch_panics(&self, catch: bool) {
        self.0.catch_panics.store(catch, Relaxed);
    }

    /// Whether it is a failure.
    pub fn catches_panics(&self) -> bool {
        self.0.catch_panics.load(Relaxed)
    }

    /// Switches timing on or off. While it is on, calls longer than `slow` are reported.
    pub fn set_timed(&self, timed: bool, slow: Option<Duration>) {
        self.0.slow.store(slow.map_or(u64::MAX, nanos), Relaxed);
        self.0.heeded.store(marks::ALWAYS_HEEDED | marks::when(timed, marks::WATCHED), Relaxed);
    }

    #[inline(always)]
    pub(crate) fn heeded(&self) -> Marks {
        self.0.heeded.load(Relaxed)
    }

    pub(crate) fn is_timed(&self) -> bool {
        self.heeded() & marks::WATCHED != 0
    }

    pub(crate) fn is_slow(&self, time: Duration) -> bool {
        nanos(time) > self.0.slow.load(Relaxed)
    }
}

/// Its handlers.
impl Dispatcher {
    pub(crate) fn target_keys(&self) -> &Arc<TargetKeys> {
        &self.0.target_keys
    }

    pub(crate) fn make_handler(&self, details: Details, body: BoundCode, filters: Vec<BoundCode>) -> Arc<Handler> {
        Handler::new(details, body, filters, &self.0.name_keys)
    }

    /// A handler to put in the place of `guard`, which fails with the [`FailureKind`] in `failure`. There is none if
    /// that would not cancel an event.
    pub fn stand_in(&self, guard: &Handler, failure: &Arc<ListenerValue>) -> Option<Arc<Handler>> {
        let event: &'static EventType =
            guard.info().event().filter(|event| event.is_cancellable() || event.is_trait())?;
        let body = BoundCode::new(Code::failing(event), Arc::clone(failure));
        self.denies_on_failure(guard.info()).then(|| guard.with_body(body, &self.0.name_keys))
    }

    pub(crate) fn apply(&self, change: &Change<'_>) -> Result<Garbage, Refusal> {
        lock(&self.0.editor).change(&self.0.routes, change)
    }

    pub(crate) fn unregister(&self, handler: &HandlerInfo) {
        (self.0.unregister)(self, handler);
    }

    /// The route of `event`, unless it has to borrow an ancestor's.
    #[inline(always)]
    pub(crate) fn own_route(&self, event: &EventType) -> Option<&Route> {
        self.0.routes.own(event)
    }

    /// The route that a fire of `event` takes, which is made first if need be.
    #[inline]
    fn find_route(&self, event: &'static EventType) -> Result<FoundRoute<'_>, Box<Refusal>> {
        loop {
            match self.0.routes.find(event) {
                Ok(found) => return Ok(found),
                Err(Unrouted) => lock(&self.0.editor).introduce(&self.0.routes, event)?,
            }
        }
    }

    /// The lists that a fire of `event` walks.
    #[inline]
    pub(crate) fn find_lists<'a>(
        &'a self,
        thread: &Thread,
        event: &ErasedEvent<'_>,
        mut room: &'a mut RoomForLists,
    ) -> Result<Lists<'a>, Box<Refusal>> {
        loop {
            let found: FoundRoute<'a> = self.find_route(event.ty())?;
            let lists: Lists<'a> = Lists::of(&found.route.lists, &thread.hazards, event.targets(), room);
            if found.still_holds() {
                return Ok(lists);
            }
            room = lists.into_room();
        }
    }

    /// Whether a fire of `event` may reach a handler, whatever its targets, or would be refused.
    #[inline]
    pub(crate) fn reaches_any(&self, event: &'static EventType) -> bool {
        if let Some(route) = self.own_route(event) {
            return route.has_handlers(false);
        }
        while let Ok(found) = self.find_route(event) {
            let has_handlers: bool = found.route.has_handlers(found.is_ancestors);
            if found.still_holds() {
                return has_handlers;
            }
        }
        true
    }

    /// The handlers that a fire of `event` reaches, in order.
    pub(crate) fn list_fire(&self, event: &ErasedEvent<'_>) -> Vec<HandlerInfo> {
        let mut room = RoomForLists::new();
        let Ok(lists) = Thread::with(|thread| self.find_lists(thread, event, &mut room)) else {
            return Vec::new();
        };
        lists::handlers_of_fire(event.ty(), lists.main().into_iter().chain(lists.of_targets().iter().copied()))
    }

    /// The handlers that fires of `event` reach, in order, with those of every target.
    pub(crate) fn list_type(&self, event: &'static EventType) -> Vec<HandlerInfo> {
        self.find_route(event).map_or(Vec::new(), |found| lists::handlers_of_type(event, &found.route.lists.all()))
    }
}
