//! Emptying a queue from the host's own loop.

use std::time::Duration;

use event_registry::EventType;

use crate::EventQueue;
use crate::job::Fire;
use crate::queue::{Shared, has_no_state};

/// How much one [`drain`](EventQueue::drain) may do. It stops at whichever limit comes first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Budget {
    events: Option<usize>,
    time: Option<Duration>,
}

impl Budget {
    /// Everything that is waiting or due when the drain starts.
    pub fn all() -> Self {
        Self::default()
    }

    /// At most this many events.
    pub fn events(self, events: usize) -> Self {
        Self { events: Some(events), ..self }
    }

    /// Starts no further event once this much time has passed. The first always starts, so that the queue moves.
    pub fn time(self, time: Duration) -> Self {
        Self { time: Some(time), ..self }
    }
}

impl EventQueue {
    /// Fires waiting events and due schedules on this thread, with `fire`, and says how many.
    ///
    /// What handlers post meanwhile waits for the next drain, so a drain always ends.
    ///
    /// # Panics
    ///
    /// If a handler does, on a bus that [does not catch panics](event_registry::EventBus::set_catch_panics). That event
    /// is dropped, and the others stay in the queue.
    pub fn drain(&self, budget: Budget) -> usize {
        self.drain_by(budget, has_no_state, &mut |firing| firing.run())
    }

    /// [`drain`](Self::drain), lending `state` to the events that have it. `S` is exactly the type that they name, so
    /// for `state = dyn World`, pass a `&mut dyn World`.
    ///
    /// An event whose state a consumer lacks is set aside, and its type is reported once. It keeps its room and holds
    /// up its key, until a drain has its state or [`shutdown`](Self::shutdown) returns it.
    pub fn drain_with<S: ?Sized + 'static>(&self, state: &mut S, budget: Budget) -> usize {
        self.shared.recall(EventType::fits_state::<S>);
        self.drain_by(budget, EventType::fits_state::<S>, &mut |firing| firing.state(state).run())
    }

    fn drain_by(&self, budget: Budget, can_fire: fn(&EventType) -> bool, fire: &mut Fire<'_>) -> usize {
        /// Wakes those who wait to post, also when a panic ends the drain.
        struct OfferRoom<'a>(&'a Shared);
        impl Drop for OfferRoom<'_> {
            fn drop(&mut self) {
                self.0.offer_room();
            }
        }
        let shared = &*self.shared;
        let _at_end = OfferRoom(shared);
        let deadline = budget.time.map(|time| shared.clock.elapsed().saturating_add(time));
        shared.queue_due_schedules();
        let limit = shared.waiting().min(budget.events.unwrap_or(usize::MAX));
        let mut fired = 0;
        while fired < limit && (fired == 0 || deadline.is_none_or(|deadline| shared.clock.elapsed() < deadline)) {
            let Some((job, _turn)) = shared.next(can_fire) else { break };
            if shared.bus.__catches_panics() {
                shared.guarded(|| job.task.fire(shared, fire));
            } else {
                shared.consuming(|| job.task.fire(shared, fire));
            }
            fired += 1;
        }
        fired
    }
}
