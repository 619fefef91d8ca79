//! The behaviour of `event-queue`.

mod posting;
mod schedules;
mod state;
mod workers;

use event_queue::{EventQueue, Leftover, ManualClock};
use event_registry::prelude::*;
use event_tests::Log;

#[derive(Event, Debug, PartialEq)]
struct Number(u32);

/// A queue on a manual clock, and the numbers that were fired.
fn queue(capacity: usize) -> (EventQueue, ManualClock, Log<u32>) {
    let (bus, log, clock) = (EventBus::new(), Log::default(), ManualClock::new(std::time::UNIX_EPOCH));
    let sink = log.clone();
    bus.on::<Number>().priority(Priority::Monitor).observe(move |number| sink.push(number.0)).unwrap();
    (EventQueue::with_clock(&bus, capacity, clock.clone()), clock, log)
}

fn numbers(left: Vec<Leftover>) -> Vec<u32> {
    left.into_iter().map(|left| left.downcast::<u8>().unwrap_err().downcast::<Number>().unwrap().0).collect()
}
