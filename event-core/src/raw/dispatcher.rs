//! The shared heart of a bus: its lists and its settings.

use std::any::Any;
use std::num::{NonZeroU64, NonZeroUsize};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use super::handler::Handler;
use super::lists::{Garbage, Lists, Order};
use super::table::Table;
use super::{barrier, home};
use crate::report::{Hook, Job, Reporter, catch};
use crate::sync::{Mutex, lock};
use crate::timing::nanos;
use crate::{EventType, Failure, FailureKind, HandlerInfo, ListenerId};

const DEFAULT_MAX_DEPTH: usize = 64;

pub(super) fn next_id() -> ListenerId {
    static LAST: AtomicU64 = AtomicU64::new(0);
    ListenerId(NonZeroU64::MIN.saturating_add(LAST.fetch_add(1, Relaxed)))
}

/// Aligned so that cloning a handle, which writes the reference count, does not slow other threads' fires.
#[repr(C, align(128))]
pub(super) struct Shared {
    pub table: Table,
    pub max_depth: AtomicUsize,
    timed: AtomicBool,
    /// Nanoseconds.
    slow: AtomicU64,
    pub reporter: Arc<Reporter>,
    pub spawner: Hook<dyn Fn(Job) -> Result<(), String> + Send + Sync>,
    extension: Box<dyn Any + Send + Sync>,
    lists: Box<Mutex<Lists>>,
}

/// A handle to a set of handler lists.
#[derive(Clone)]
pub struct Dispatcher {
    pub(super) shared: Arc<Shared>,
}

/// A handle that does not keep the lists alive.
#[derive(Clone)]
pub struct WeakDispatcher(Weak<Shared>);

impl WeakDispatcher {
    /// The dispatcher, if it still exists.
    pub fn upgrade(&self) -> Option<Dispatcher> {
        self.0.upgrade().map(|shared| Dispatcher { shared })
    }
}

impl Dispatcher {
    /// An empty dispatcher that carries `extension` for its owner.
    pub fn new(extension: Box<dyn Any + Send + Sync>) -> Self {
        // Choosing the barrier can take milliseconds, which the first fire should not pay.
        barrier::light_is_enough();
        // SAFETY: both halves live and die in one `Shared`.
        let (table, generations) = unsafe { Table::new() };
        let shared = Shared {
            table,
            max_depth: AtomicUsize::new(DEFAULT_MAX_DEPTH),
            timed: AtomicBool::new(false),
            slow: AtomicU64::new(u64::MAX),
            reporter: Arc::new(Hook::new()),
            spawner: Hook::new(),
            extension,
            lists: Box::new(Mutex::new(Lists::new(generations))),
        };
        Self { shared: Arc::new(shared) }
    }

    /// The value given to `new`.
    pub fn extension(&self) -> &(dyn Any + Send + Sync) {
        &*self.shared.extension
    }

    /// A weak handle.
    pub fn downgrade(&self) -> WeakDispatcher {
        WeakDispatcher(Arc::downgrade(&self.shared))
    }

    /// An id that is greater than all before it.
    pub fn next_id(&self) -> ListenerId {
        home::host().map_or_else(next_id, |home| (home.next_id)())
    }

    /// Adds and removes handlers, all or none.
    ///
    /// # Panics
    ///
    /// If a handler to add is present already, or one to remove is not.
    pub fn change<O: Order>(
        &self,
        add: &[Arc<Handler>],
        remove: &[Arc<Handler>],
        order: &O,
    ) -> Result<Garbage, O::Error> {
        // SAFETY: the table and the lists were made together.
        unsafe { lock(&self.shared.lists).change(&self.shared.table, add, remove, order) }
    }

    /// The handlers that a fire of `event` reaches, in order.
    pub fn handlers_of(&self, event: &EventType) -> Vec<HandlerInfo> {
        lock(&self.shared.lists).handlers_of(event)
    }

    /// Sets where failures go.
    pub fn set_error_handler(&self, handler: Arc<dyn Fn(&Failure) + Send + Sync>) {
        self.shared.reporter.set(Arc::new(move |failure: &Failure| catch(|| handler(failure))));
    }

    /// Tells the error handler of a failure that belongs to no handler.
    pub fn report(&self, event: Option<&'static EventType>, kind: FailureKind) {
        self.shared.reporter.report(&Failure { kind, handler: None, event });
    }

    /// Sets where detached handlers run.
    pub fn set_spawner(&self, spawner: Arc<dyn Fn(Job) + Send + Sync>) {
        self.shared.spawner.set(Arc::new(move |job| catch(|| spawner(job))));
    }

    /// Sets how many fires may be under way in one chain.
    pub fn set_max_depth(&self, depth: NonZeroUsize) {
        self.shared.max_depth.store(depth.get(), Relaxed);
    }

    /// Switches timing on or off. While it is on, calls longer than `slow` are reported.
    pub fn set_timed(&self, timed: bool, slow: Option<Duration>) {
        let mut lists = lock(&self.shared.lists);
        self.shared.slow.store(slow.map_or(u64::MAX, nanos), Relaxed);
        self.shared.timed.store(timed, Relaxed);
        lists.set_timed(timed);
    }

    #[inline]
    pub(super) fn start_timing(&self) -> Option<Instant> {
        self.is_timed().then(Instant::now)
    }

    #[inline]
    pub(super) fn is_timed(&self) -> bool {
        self.shared.timed.load(Relaxed)
    }

    pub(super) fn is_slow(&self, took: Duration) -> bool {
        nanos(took) > self.shared.slow.load(Relaxed)
    }
}
