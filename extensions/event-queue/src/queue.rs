//! The queue: what its handles share, and how it ends.

use std::cell::Cell;
use std::collections::VecDeque;
use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use event_listener::Event as Signal;
use event_registry::{EventBus, EventType};

use crate::clock::{Clock, SystemClock};
use crate::job::{Job, Leftover};
use crate::lines::Lines;
use crate::lock;
use crate::schedule::Timers;

/// Keeps what producers write and what consumers write on different cache lines.
#[repr(align(128))]
#[derive(Default)]
pub(crate) struct Apart<T>(pub T);

/// The producers' side.
#[derive(Default)]
pub(crate) struct Inbox {
    pub jobs: VecDeque<Job>,
    /// How many counted jobs were ever put in.
    pub posted: usize,
    /// `Shared::started` when it was last read, which is enough to go by while it leaves room.
    pub started: usize,
    /// Whether a consumer found nothing, and has to be told of the next job.
    pub consumer_waits: bool,
}

pub(crate) struct Shared {
    pub bus: EventBus,
    pub capacity: usize,
    pub clock: Box<dyn Clock>,
    /// Consumers take it whole when `lines` is empty, so that the two sides seldom meet. Locked after `lines`.
    pub inbox: Apart<Mutex<Inbox>>,
    pub lines: Apart<Mutex<Lines>>,
    /// How many counted jobs were ever taken out.
    pub started: Apart<AtomicUsize>,
    /// Whether a producer found no room, and has to be told when there is.
    pub producer_waits: AtomicBool,
    /// Producers are woken about every quarter of the capacity.
    wake_mask: usize,
    pub closed: AtomicBool,
    pub timers: Mutex<Timers>,
    pub room: Signal,
    pub work: Signal,
    pub timers_changed: Signal,
    hasher: RandomState,
}

thread_local! {
    /// The address of the queue whose event this thread is firing.
    static CONSUMING: Cell<usize> = const { Cell::new(0) };
}

/// A bounded queue of events for one bus. A clone is another handle to the same queue.
///
/// Events start in the order they were posted. Several consumers fire them in parallel, except those of one
/// [key](Self::keyed).
#[derive(Clone)]
pub struct EventQueue {
    pub(crate) shared: Arc<Shared>,
    pub(crate) key: Option<u64>,
}

impl EventQueue {
    /// A queue in which at most `capacity` events wait.
    ///
    /// # Panics
    ///
    /// If `capacity` is zero.
    pub fn new(bus: &EventBus, capacity: usize) -> Self {
        Self::with_clock(bus, capacity, SystemClock::new())
    }

    /// Like [`new`](Self::new), with the clock that schedules and budgets go by.
    pub fn with_clock(bus: &EventBus, capacity: usize, clock: impl Clock) -> Self {
        assert!(capacity > 0, "a queue needs a capacity of at least 1");
        let shared = Shared {
            bus: bus.clone(),
            capacity,
            clock: Box::new(clock),
            inbox: Apart::default(),
            lines: Apart::default(),
            started: Apart::default(),
            producer_waits: AtomicBool::new(false),
            wake_mask: (capacity / 4).next_power_of_two() - 1,
            closed: AtomicBool::new(false),
            timers: Mutex::default(),
            room: Signal::new(),
            work: Signal::new(),
            timers_changed: Signal::new(),
            hasher: RandomState::new(),
        };
        Self { shared: Arc::new(shared), key: None }
    }

    /// A handle whose events, posted or scheduled, carry `key`: each starts only after the one before has ended.
    ///
    /// Keys are told apart by a 64-bit hash, so two may, very rarely, wait for each other.
    pub fn keyed(&self, key: impl Hash) -> Self {
        Self { shared: Arc::clone(&self.shared), key: Some(self.shared.hasher.hash_one(key)) }
    }

    /// The bus that it fires on.
    pub fn bus(&self) -> &EventBus {
        &self.shared.bus
    }

    /// How many posted events have not started yet.
    pub fn len(&self) -> usize {
        let inbox = lock(&self.shared.inbox.0);
        inbox.posted.wrapping_sub(self.shared.started.0.load(SeqCst))
    }

    /// Whether every posted event has started.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Refuses further posts and schedules, and lets no more schedules fall due. What waits can still be fired.
    pub fn close(&self) {
        let shared = &self.shared;
        // Under this lock, so that no post is both accepted and missed by `shutdown`.
        let inbox = lock(&shared.inbox.0);
        shared.closed.store(true, SeqCst);
        drop(inbox);
        for signal in [&shared.room, &shared.work, &shared.timers_changed] {
            signal.notify(usize::MAX);
        }
    }

    /// Closes the queue and returns the events that have not started, delayed ones last.
    ///
    /// To fire them instead, first [`close`](Self::close) and [`drain`](Self::drain).
    #[must_use = "these events were never fired"]
    pub fn shutdown(&self) -> Vec<Leftover> {
        self.close();
        self.shared.leftovers()
    }
}

impl fmt::Debug for EventQueue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EventQueue").field("len", &self.len()).field("capacity", &self.shared.capacity).finish()
    }
}

pub(crate) fn has_no_state(event: &EventType) -> bool {
    event.state_name().is_none()
}

/// A job's hold on its key.
pub(crate) struct Turn<'a>(&'a Shared, Option<u64>);

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        if self.1.is_some_and(|key| lock(&self.0.lines.0).release(key)) {
            // The consumer that held the key may be a drain that now stops.
            self.0.work.notify(1);
        }
    }
}

impl Shared {
    /// Unlocks the inbox after jobs were added, and wakes the consumers that found nothing.
    pub fn announce(&self, mut inbox: std::sync::MutexGuard<'_, Inbox>) {
        if std::mem::take(&mut inbox.consumer_waits) {
            drop(inbox);
            self.work.notify(usize::MAX);
        }
    }

    /// The next job that may start, of a type that the consumer can fire.
    pub fn next(&self, can_fire: fn(&EventType) -> bool) -> Option<(Job, Turn<'_>)> {
        let job: Job = loop {
            let mut lines = lock(&self.lines.0);
            let job: Job = lines.pop().or_else(|| {
                let mut inbox = lock(&self.inbox.0);
                std::mem::swap(&mut lines.main, &mut inbox.jobs);
                let job = lines.pop();
                inbox.consumer_waits |= job.is_none();
                job
            })?;
            let event: &'static EventType = job.task.event_type();
            if can_fire(event) {
                break job;
            } else if lines.set_aside(job) {
                drop(lines);
                let state: &str = event.state_name().unwrap_or_default();
                let problem = format_args!("it waits in its queue until `drain_with` is given its state, `{state}`");
                self.bus.report(Some(event), problem);
            }
        };
        // Waking a producer for each free place would cost more than the fires do.
        if job.counted && self.started.0.fetch_add(1, SeqCst) & self.wake_mask == 0 {
            self.offer_room();
        }
        let turn = Turn(self, job.key);
        Some((job, turn))
    }

    /// See [`Lines::recall`].
    pub fn recall(&self, can_fire: fn(&EventType) -> bool) {
        lock(&self.lines.0).recall(can_fire);
    }

    /// Wakes the producers that wait. A consumer calls this now and then, and whenever it stops or suspends.
    pub fn offer_room(&self) {
        if self.producer_waits.load(SeqCst) && self.producer_waits.swap(false, SeqCst) {
            self.room.notify(usize::MAX);
        }
    }

    /// How many jobs could start one after the other, if no more came.
    pub fn waiting(&self) -> usize {
        let lines = lock(&self.lines.0);
        lines.len() + lock(&self.inbox.0).jobs.len()
    }

    /// Runs a job as a consumer of this queue, whose own posts must not wait for room that only it can make.
    pub fn consuming<R>(&self, job: impl FnOnce() -> R) -> R {
        struct Restore(usize);
        impl Drop for Restore {
            fn drop(&mut self) {
                CONSUMING.set(self.0);
            }
        }
        let _restore = Restore(CONSUMING.replace(std::ptr::from_ref(self).addr()));
        job()
    }

    /// [`consuming`](Self::consuming), which reports a panic. The bus deals with handlers; a panic here is from a
    /// schedule's closure or an event's destructor.
    pub fn guarded<R>(&self, job: impl FnOnce() -> R) -> Option<R> {
        let result: Result<R, String> = event_registry::catch(|| self.consuming(job));
        result.map_err(|message| self.bus.report(None, format_args!("a queued job panicked: {message}"))).ok()
    }

    pub fn is_consuming(&self) -> bool {
        CONSUMING.get() == std::ptr::from_ref(self).addr()
    }

    fn leftovers(&self) -> Vec<Leftover> {
        let timers = lock(&self.timers).take_all();
        let mut lines = lock(&self.lines.0);
        let mut jobs = lines.take_all();
        jobs.extend(lock(&self.inbox.0).jobs.drain(..));
        drop(lines);
        self.started.0.fetch_add(jobs.iter().filter(|job| job.counted).count(), SeqCst);
        jobs.into_iter().chain(timers).filter_map(|job| job.task.abandon()).collect()
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        let left = self.leftovers();
        if let Some(first) = left.first() {
            let problem = format!("a queue was dropped with {} unfired events; `shutdown` returns them", left.len());
            self.bus.report(Some(first.event_type()), problem);
        }
    }
}
