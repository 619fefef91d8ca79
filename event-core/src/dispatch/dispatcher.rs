//! The shared heart of a bus: its lists and its settings.

use std::any::Any;
use std::num::NonZeroUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::erased_event::ErasedEvent;
use super::lists::editor::{Change, Editor, Garbage};
use super::lists::order::{self, Refusal};
use super::lists::published_lists::{Found, PublishedLists, Reached};
use crate::handler::{Code, Handler, Job, ListenerValue, Reporter, Spawner, TargetRef, TargetValue, nanos};
use crate::publish::barrier;
use crate::support::catch;
use crate::support::sync::{Mutex, lock};
use crate::vocabulary::{EventType, Failure, FailureKind, HandlerInfo};

const DEFAULT_MAX_DEPTH: usize = 64;

/// Aligned so that cloning a handle, which writes the reference count, does not slow other threads' fires.
#[repr(align(128))]
pub(super) struct Shared {
    pub lists: PublishedLists,
    pub max_depth: AtomicUsize,
    pub cancel_on_failure: AtomicBool,
    pub timed: AtomicBool,
    /// Nanoseconds.
    pub slow: AtomicU64,
    pub reporter: Arc<Reporter>,
    pub spawner: Spawner,
    /// Removes a handler that has asked for that.
    pub unregister: fn(&Dispatcher, &HandlerInfo),
    extension: Box<dyn Any + Send + Sync>,
    editor: Box<Mutex<Editor>>,
}

/// A handle to a set of handler lists.
#[derive(Clone)]
pub struct Dispatcher(pub(super) Arc<Shared>);

/// A handle that does not keep the lists alive.
#[derive(Clone)]
pub struct WeakDispatcher(Weak<Shared>);

impl WeakDispatcher {
    /// The dispatcher, if it still exists.
    pub fn upgrade(&self) -> Option<Dispatcher> {
        self.0.upgrade().map(Dispatcher)
    }
}

impl Dispatcher {
    /// An empty dispatcher that carries `extension` for its owner, who removes a handler in `unregister`.
    pub fn new(extension: Box<dyn Any + Send + Sync>, unregister: fn(&Self, &HandlerInfo)) -> Self {
        barrier::prepare();
        let lists = PublishedLists::new();
        Self(Arc::new(Shared {
            editor: Box::new(Mutex::new(Editor::new(&lists))),
            lists,
            max_depth: AtomicUsize::new(DEFAULT_MAX_DEPTH),
            cancel_on_failure: AtomicBool::new(false),
            timed: AtomicBool::new(false),
            slow: AtomicU64::new(u64::MAX),
            reporter: Arc::new(Reporter::new()),
            spawner: Spawner::new(),
            unregister,
            extension,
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

    /// Sets where failures go.
    pub fn set_error_handler(&self, handler: Arc<dyn Fn(&Failure) + Send + Sync>) {
        self.0.reporter.set(Arc::new(move |failure: &Failure| catch(|| handler(failure))));
    }

    /// Tells the error handler of a failure.
    #[cold]
    pub fn report(&self, event: Option<&'static EventType>, handler: Option<&HandlerInfo>, kind: FailureKind) {
        self.0.reporter.report(&Failure { kind, handler: handler.cloned(), event });
    }

    /// Sets where detached handlers run.
    pub fn set_spawner(&self, spawner: Arc<dyn Fn(Job) + Send + Sync>) {
        self.0.spawner.set(Arc::new(move |job| catch(|| spawner(job))));
    }

    /// Sets how many fires may be under way in one chain.
    pub fn set_max_depth(&self, depth: NonZeroUsize) {
        self.0.max_depth.store(depth.get(), Relaxed);
    }

    /// Sets whether every handler that has a say counts as having `cancel_on_failure`.
    pub fn set_cancel_on_failure(&self, cancel: bool) {
        self.0.cancel_on_failure.store(cancel, Relaxed);
    }

    /// Whether that is set.
    pub fn cancels_on_failure(&self) -> bool {
        self.0.cancel_on_failure.load(Relaxed)
    }

    pub(super) fn denies_on_failure(&self, handler: &HandlerInfo) -> bool {
        handler.has_a_say() && (handler.options().cancel_on_failure || self.cancels_on_failure())
    }

    /// A handler to put in the place of `guard`, which fails with the [`FailureKind`] in `failure`. There is none if
    /// that would not cancel an event.
    pub fn stand_in(&self, guard: &Handler, failure: &Arc<ListenerValue>) -> Option<Arc<Handler>> {
        let event: &'static EventType = guard.info().event().filter(|event| event.cancellable || event.is_trait())?;
        self.denies_on_failure(guard.info()).then(|| guard.with_code(Code::failing(event), failure))
    }

    /// Switches timing on or off. While it is on, calls longer than `slow` are reported.
    pub(crate) fn apply_timed(&self, timed: bool, slow: Option<Duration>) {
        let mut editor = lock(&self.0.editor);
        self.0.slow.store(slow.map_or(u64::MAX, nanos), Relaxed);
        self.0.timed.store(timed, Relaxed);
        editor.set_timed(&self.0.lists, timed);
    }

    pub(crate) fn reporter(&self) -> &Arc<Reporter> {
        &self.0.reporter
    }

    pub(crate) fn apply(&self, change: &Change<'_>) -> Result<Garbage, Refusal> {
        lock(&self.0.editor).change(&self.0.lists, change)
    }

    #[inline(always)]
    pub(crate) fn find(&self, event: &EventType) -> Option<Found<'_>> {
        self.0.lists.find(event)
    }

    /// Puts into the empty `reached` the lists that a fire of `event` walks, which has `targets`. `false` if they
    /// cannot be made.
    #[inline(always)]
    pub(super) fn reach<'a, 't, T>(
        &'a self,
        event: &'static EventType,
        targets: impl Fn() -> T,
        reached: &mut Reached<'a>,
    ) -> bool
    where
        T: Iterator<Item = TargetRef<'t>>,
    {
        while self.0.lists.reach(event, &targets, reached).is_err() {
            if !self.introduce(event) {
                return false;
            }
        }
        true
    }

    #[cold]
    fn introduce(&self, event: &'static EventType) -> bool {
        lock(&self.0.editor).introduce(&self.0.lists, event).is_ok()
    }

    /// The lists of `event` itself. `None` if they cannot be made.
    fn reached_by_type(&self, event: &'static EventType) -> Option<Reached<'_>> {
        let mut reached = Reached::default();
        self.reach(event, std::iter::empty, &mut reached).then_some(reached)
    }

    /// Whether a fire of `event` may reach a handler, whatever its targets.
    #[inline]
    pub(crate) fn reaches_any(&self, event: &'static EventType) -> bool {
        let by_type = || self.reached_by_type(event).is_none_or(|lists| lists.merge(event).next().is_some());
        self.find(event).filter(|found| found.is_own()).map_or_else(by_type, |found| !found.is_empty())
            || (self.0.lists.may_reach_targets(event) && lock(&self.0.editor).has_targeted())
    }

    /// The handlers that a fire of `event` reaches, in order.
    pub(crate) fn list_fire(&self, event: &ErasedEvent<'_>) -> Vec<HandlerInfo> {
        let mut lists = Reached::default();
        if self.reach(event.ty, || event.targets(), &mut lists) { infos(&lists, event.ty) } else { Vec::new() }
    }

    /// The handlers that fires of `event` reach, in order, with those of every target.
    pub(crate) fn list_type(&self, event: &'static EventType) -> Vec<HandlerInfo> {
        let untargeted = self.reached_by_type(event).map_or_else(Vec::new, |lists| infos(&lists, event));
        let mut targeted = lock(&self.0.editor).targeted_handlers(event).into_iter().peekable();
        let mut all: Vec<HandlerInfo> = Vec::new();
        for handler in untargeted {
            all.extend(std::iter::from_fn(|| targeted.next_if(|next| order::compare(next, &handler).is_lt())));
            all.push(handler);
        }
        all.extend(targeted);
        all
    }

    pub(crate) fn list_target(&self, target: &TargetValue) -> Vec<HandlerInfo> {
        lock(&self.0.editor).handlers_of_target(&self.0.lists, target)
    }
}

fn infos(lists: &Reached<'_>, event: &EventType) -> Vec<HandlerInfo> {
    lists.merge(event).map(|(entry, _)| entry.handler().info().clone()).collect()
}
