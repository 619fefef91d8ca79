//! A queue's peak memory at one load and at ten times that, with a new key for every event.

use event_queue::{Budget, EventQueue};
use event_registry::prelude::*;
use event_tests::{Counting, peak_bytes};

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[derive(Event)]
struct Hit;

fn main() {
    let [low, high] = [100_000, 1_000_000].map(|events: usize| {
        let queue = EventQueue::new(&EventBus::new(), 1_024);
        let run = || {
            std::thread::scope(|scope| {
                scope.spawn(|| (0..events).for_each(|key| queue.keyed(key).post_blocking(Hit).unwrap()));
                let mut fired = 0;
                while fired < events {
                    // The consumer is the slower side, so the queue stays full.
                    while queue.len() < 1_024.min(events - fired) {
                        std::thread::yield_now();
                    }
                    fired += queue.drain(Budget::all());
                }
            });
        };
        peak_bytes(run) as f64 / 1024.0
    });
    println!("peak {low:.0} KiB for 100,000 events, {high:.0} KiB for 1,000,000: {:.2} x", high / low);
}
