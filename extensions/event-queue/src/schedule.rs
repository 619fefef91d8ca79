//! Delayed, repeating and cron schedules.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::time::{Duration, SystemTime};

use event_registry::Event;

use crate::job::{Job, Leftover, Task};
use crate::queue::Shared;
use crate::{Clock, EventQueue, PostError, Refusal, lock};

/// The most schedules that one queue holds.
pub const MAX_SCHEDULES: usize = 100_000;

/// A date that goes back by less is being adjusted, and no run is repeated. One that goes back further was wrong.
const CORRECTION: Duration = Duration::from_secs(3 * 60 * 60);

fn was_wrong(earlier: SystemTime, now: SystemTime) -> bool {
    earlier.duration_since(now).is_ok_and(|back| back > CORRECTION)
}

/// When a schedule is due, by one clock or the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Due {
    Elapsed(Duration),
    Date(SystemTime),
}

impl Due {
    fn remaining(self, clock: &dyn Clock) -> Duration {
        match self {
            Self::Elapsed(due) => due.saturating_sub(clock.elapsed()),
            Self::Date(due) => due.duration_since(clock.now()).unwrap_or_default(),
        }
    }
}

enum Rule {
    Once,
    Every(Duration),
    #[cfg(feature = "cron")]
    Cron(Box<crate::Cron>),
}

impl Rule {
    /// The first run that lies after both `last` and the present, so that missed runs collapse into one.
    fn after(&self, last: Due, clock: &dyn Clock) -> Option<Due> {
        match (self, last) {
            (Self::Every(period), Due::Elapsed(last)) => {
                let now = clock.elapsed();
                let into_period = Duration::from_nanos_u128(now.saturating_sub(last).as_nanos() % period.as_nanos());
                now.checked_add(*period - into_period).map(Due::Elapsed)
            }
            #[cfg(feature = "cron")]
            (Self::Cron(cron), Due::Date(last)) => {
                let now: SystemTime = clock.now();
                cron.next_after(if was_wrong(last, now) { now } else { last.max(now) }).map(Due::Date)
            }
            _ => None,
        }
    }
}

#[derive(Default)]
pub(crate) struct Timers {
    /// Every schedule that has not ended, with when it is due; `None` while it is queued or firing.
    live: BTreeMap<u64, Option<Due>>,
    waiting: BTreeMap<(Due, u64), Job>,
    last_id: u64,
    /// The latest date that the clock has shown while a schedule waited for one.
    latest: Option<SystemTime>,
}

impl Timers {
    /// The first waiting schedule of each clock.
    fn heads(&self) -> impl Iterator<Item = (Due, u64)> + '_ {
        let by_date = self.waiting.range((Due::Elapsed(Duration::MAX), u64::MAX)..).next().map(|(key, _)| key);
        self.waiting.keys().next().into_iter().chain(by_date).copied()
    }

    #[cfg(feature = "tokio")]
    pub fn time_to_next(&self, clock: &dyn Clock) -> Option<Duration> {
        self.heads().map(|(due, _)| due.remaining(clock)).min()
    }

    /// Finds the cron schedules' next times anew if the date has been corrected backwards.
    fn follow_date(&mut self, clock: &dyn Clock) {
        let now: SystemTime = clock.now();
        let latest: &mut SystemTime = self.latest.get_or_insert(now);
        if !was_wrong(*latest, now) {
            *latest = now.max(*latest);
            return;
        }
        *latest = now;
        for ((old, id), job) in self.waiting.split_off(&(Due::Elapsed(Duration::MAX), u64::MAX)) {
            let due: Due = job.task.aim_anew(now).map_or(old, Due::Date);
            self.live.insert(id, Some(due));
            self.waiting.insert((due, id), job);
        }
    }

    /// Makes `timer` wait until `due`.
    fn arm<E: Event + Send + 'static>(&mut self, timer: Arc<Timer<E>>, due: Due, clock: &dyn Clock) {
        if matches!(due, Due::Date(_)) {
            self.follow_date(clock);
        }
        self.live.insert(timer.id, Some(due));
        self.waiting.insert((due, timer.id), Job { key: timer.key, task: Box::new(timer), counted: false });
    }

    pub fn take_all(&mut self) -> Vec<Job> {
        self.live.clear();
        std::mem::take(&mut self.waiting).into_values().collect()
    }
}

impl Shared {
    pub fn queue_due_schedules(&self) {
        let mut timers = lock(&self.timers);
        if timers.latest.is_some() {
            timers.follow_date(&*self.clock);
        }
        loop {
            let Some((due, id)) = timers.heads().find(|(due, _)| due.remaining(&*self.clock).is_zero()) else { return };
            let mut inbox = lock(&self.inbox.0);
            if self.closed.load(SeqCst) {
                return;
            }
            timers.live.insert(id, None);
            inbox.jobs.extend(timers.waiting.remove(&(due, id)));
            self.announce(inbox);
        }
    }
}

enum Source<E> {
    Event(E),
    Maker(Box<dyn FnMut() -> E + Send>),
}

struct Timer<E> {
    id: u64,
    key: Option<u64>,
    rule: Rule,
    /// Where its events come from, and when it was last due. The source is out while it is being used.
    state: Mutex<(Option<Source<E>>, Due)>,
}

/// One run of a schedule. Dropping it sets up the next, even after a panic.
struct Run<'a, E: Event + Send + 'static>(Arc<Timer<E>>, &'a Shared, Option<Box<dyn FnMut() -> E + Send>>);

impl<E: Event + Send + 'static> Run<'_, E> {
    fn event(&mut self) -> Option<E> {
        let timer = &self.0;
        let mut timers = lock(&self.1.timers);
        if matches!(timer.rule, Rule::Once) {
            // A delayed event belongs to whoever takes the source. `shutdown` cannot return one that a consumer
            // already holds, so it fires even if it is no longer live.
            timers.live.remove(&timer.id);
        } else if !timers.live.contains_key(&timer.id) {
            return None;
        }
        let source = lock(&timer.state).0.take();
        drop(timers);
        match source? {
            Source::Event(event) => Some(event),
            Source::Maker(maker) => Some(self.2.insert(maker)()),
        }
    }
}

impl<E: Event + Send + 'static> Drop for Run<'_, E> {
    fn drop(&mut self) {
        let (timer, queue) = (&self.0, self.1);
        let last = lock(&timer.state).1;
        let next = timer.rule.after(last, &*queue.clock);
        let mut timers = lock(&queue.timers);
        let Some(due) = next.filter(|_| self.2.is_some() && timers.live.contains_key(&timer.id)) else {
            timers.live.remove(&timer.id);
            return;
        };
        *lock(&timer.state) = (self.2.take().map(Source::Maker), due);
        timers.arm(Arc::clone(timer), due, &*queue.clock);
        queue.timers_changed.notify(usize::MAX);
    }
}

impl<E: Event + Send + 'static> Task for Arc<Timer<E>> {
    fn event_type(&self) -> &'static event_registry::EventType {
        event_registry::EventType::of::<E>()
    }

    fn fire(self: Box<Self>, queue: &Shared, fire: &mut crate::job::Fire<'_>) {
        let mut run = Run(*self, queue, None);
        if let Some(mut event) = run.event() {
            fire(queue.bus.firing(&mut event));
        }
    }

    #[cfg(feature = "tokio")]
    fn fire_async(self: Box<Self>, queue: &Shared) -> crate::job::Firing<'_> {
        Box::pin(async move {
            let mut run = Run(*self, queue, None);
            if let Some(mut event) = run.event() {
                crate::job::fire_to_the_end(&queue.bus, &mut event, None).await;
            }
        })
    }

    #[cfg(feature = "cron")]
    fn aim_anew(&self, now: SystemTime) -> Option<SystemTime> {
        let Rule::Cron(cron) = &self.rule else { return None };
        cron.next_after(now).inspect(|due| lock(&self.state).1 = Due::Date(*due))
    }

    fn abandon(self: Box<Self>) -> Option<Leftover> {
        let source = lock(&self.state).0.take();
        if let Some(Source::Event(event)) = source { Some(Leftover::new(event)) } else { None }
    }
}

/// A timer of any event type, as its handle sees it.
trait Cancel: Send + Sync {
    /// Drops its event or closure, so that `shutdown` does not return a cancelled event. The source is taken
    /// under `timers`, so that no run gets it first, and dropped after that lock is released.
    fn drop_source(&self, timers: MutexGuard<'_, Timers>);
}

impl<E: Send> Cancel for Timer<E> {
    fn drop_source(&self, timers: MutexGuard<'_, Timers>) {
        let _source = lock(&self.state).0.take();
        drop(timers);
    }
}

/// A handle to a schedule. Dropping it leaves the schedule running.
#[derive(Clone)]
pub struct Schedule {
    queue: Weak<Shared>,
    timer: Weak<dyn Cancel>,
    id: u64,
}

impl Schedule {
    /// Ends the schedule, so that no further run starts, and says whether it was still active.
    pub fn cancel(&self) -> bool {
        let Some(queue) = self.queue.upgrade() else { return false };
        let mut timers = lock(&queue.timers);
        let Some(due) = timers.live.remove(&self.id) else { return false };
        let job = due.and_then(|due| timers.waiting.remove(&(due, self.id)));
        match self.timer.upgrade() {
            Some(timer) => timer.drop_source(timers),
            None => drop(timers),
        }
        drop(job);
        true
    }

    /// Whether it will run again.
    pub fn is_active(&self) -> bool {
        self.queue.upgrade().is_some_and(|queue| lock(&queue.timers).live.contains_key(&self.id))
    }
}

impl std::fmt::Debug for Schedule {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Schedule").field("active", &self.is_active()).finish()
    }
}

impl EventQueue {
    /// For eventctl, which moves a clock from one schedule to the next: how long it is until then.
    #[doc(hidden)]
    #[cfg(feature = "tokio")]
    pub fn __time_to_next(&self) -> Option<Duration> {
        lock(&self.shared.timers).time_to_next(&*self.shared.clock)
    }

    /// Fires an event once `delay` has passed. Schedules take up none of the queue's capacity.
    ///
    /// # Errors
    ///
    /// Hands the event back if the queue is closed or has too many schedules.
    pub fn post_after<E: Event + Send + 'static>(&self, delay: Duration, event: E) -> Result<Schedule, PostError<E>> {
        let due = Due::Elapsed(self.shared.clock.elapsed().saturating_add(delay));
        self.schedule(Rule::Once, due, event, Source::Event)
    }

    /// Fires what `make` returns after each `period`, without drift.
    ///
    /// Runs never overlap. If some are missed, one is made up for, and the next is on time again.
    ///
    /// # Errors
    ///
    /// If the period is zero, or the queue is closed or has too many schedules.
    pub fn post_every<E: Event + Send + 'static>(
        &self,
        period: Duration,
        make: impl FnMut() -> E + Send + 'static,
    ) -> Result<Schedule, Refusal> {
        if period.is_zero() {
            return Err(Refusal::ZeroPeriod);
        }
        let due = Due::Elapsed(self.shared.clock.elapsed().saturating_add(period));
        self.schedule(Rule::Every(period), due, make, |make| Source::Maker(Box::new(make)))
            .map_err(|error| error.reason)
    }

    /// Fires what `make` returns at the times of `cron`. Missed runs count as in [`post_every`](Self::post_every).
    ///
    /// # Errors
    ///
    /// If `cron` has no time left, or the queue is closed or has too many schedules.
    #[cfg(feature = "cron")]
    pub fn post_cron<E: Event + Send + 'static>(
        &self,
        cron: &crate::Cron,
        make: impl FnMut() -> E + Send + 'static,
    ) -> Result<Schedule, Refusal> {
        let due = Due::Date(cron.next_after(self.shared.clock.now()).ok_or(Refusal::NeverDue)?);
        let rule = Rule::Cron(Box::new(cron.clone()));
        self.schedule(rule, due, make, |make| Source::Maker(Box::new(make))).map_err(|error| error.reason)
    }

    fn schedule<T, E: Event + Send + 'static>(
        &self,
        rule: Rule,
        due: Due,
        value: T,
        source: fn(T) -> Source<E>,
    ) -> Result<Schedule, PostError<T>> {
        let mut timers = lock(&self.shared.timers);
        if self.shared.closed.load(SeqCst) {
            return Err(PostError { reason: Refusal::Closed, event: value });
        }
        if timers.live.len() >= MAX_SCHEDULES {
            return Err(PostError { reason: Refusal::TooManySchedules, event: value });
        }
        timers.last_id += 1;
        let id = timers.last_id;
        let timer = Arc::new(Timer { id, key: self.key, rule, state: Mutex::new((Some(source(value)), due)) });
        let schedule = Schedule { queue: Arc::downgrade(&self.shared), timer: Arc::downgrade(&timer) as _, id };
        timers.arm(timer, due, &*self.shared.clock);
        self.shared.timers_changed.notify(usize::MAX);
        Ok(schedule)
    }
}

#[cfg(test)]
mod tests {
    use event_registry::{EventBus, Exclusive};

    use super::*;

    #[derive(Event)]
    struct Late;

    #[test]
    fn a_delayed_event_that_a_consumer_holds_fires_despite_a_shutdown_but_not_once_cancelled() {
        for cancel in [false, true] {
            let (queue, fired) = (EventQueue::new(&EventBus::new(), 1), Exclusive::new(false));
            let sink = fired.clone();
            queue.bus().on::<Late>().observe(move |_| sink.with(|fired| *fired = true).unwrap()).unwrap();
            let schedule = queue.post_after(Duration::ZERO, Late).unwrap();
            queue.shared.queue_due_schedules();
            let (job, _turn) = queue.shared.next(|_| true).unwrap();
            assert!(!cancel || schedule.cancel());
            assert!(queue.shutdown().is_empty());
            job.task.fire(&queue.shared, &mut |firing| firing.run());
            assert_eq!(fired.with(|fired| *fired), Ok(!cancel));
        }
    }
}
