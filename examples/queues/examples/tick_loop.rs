//! A game loop without a runtime: a network thread posts, and each tick drains the queue within a budget.

use std::error::Error;
use std::time::Duration;

use event_queue::{Budget, EventQueue, Tracked};
use event_registry::prelude::*;

const TICK: Duration = Duration::from_millis(50);

#[derive(Event, Cancellable)]
struct Move {
    distance: u32,
    cancelled: bool,
}

#[derive(Event)]
struct Announce(&'static str);

#[event_handler]
fn speed_limit(step: &mut Move) {
    step.cancelled = step.distance > 10;
}

#[event_handler]
fn announce(event: &Announce) {
    println!("  [server] {}", event.0);
}

fn main() -> Result<(), Box<dyn Error>> {
    let queue = EventQueue::new(&EventBus::linked()?, 16);
    let autosave = queue.post_every(3 * TICK, || Announce("world saved"))?;
    queue.post_after(TICK, Announce("the round has begun"))?;
    queue.post_after(Duration::from_secs(3600), Announce("an hour has passed"))?;

    let player = queue.keyed("player_1");
    let network = std::thread::spawn(move || {
        // The queue holds 16, so this thread waits whenever it gets ahead of the game.
        let post = |distance: u32| {
            player.post_blocking(Tracked(Move { distance, cancelled: false })).expect("the queue is open")
        };
        let receipts: Vec<_> = (0..40).map(|n| post(n % 13)).collect();
        receipts
            .into_iter()
            .map(|receipt| receipt.wait().expect("the game is running"))
            .filter(|(_, outcome)| outcome.is_cancelled())
            .count()
    });

    for tick in (1..).take_while(|_| !network.is_finished()) {
        let fired = queue.drain(Budget::all().events(8).time(TICK / 2));
        println!("tick {tick}: fired {fired}, {} waiting", queue.len());
        std::thread::sleep(TICK);
    }
    println!("{} of 40 moves were too fast", network.join().expect("the network thread ran"));

    autosave.cancel();
    for left in queue.shutdown() {
        println!("never fired: {}", left.downcast::<Announce>().map_or("something else", |event| event.0));
    }
    Ok(())
}
