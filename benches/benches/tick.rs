//! One tick of a server with 100 players and a dozen plugins, beside the same in evenio.
//!
//! There are 48 event types. Twelve have no listener. Each of the others has a guard with state that cancels one event
//! in 16, up to three plain handlers and a monitor that ignores cancelled events. Every third has a handler with a
//! filter, and every sixth one that fires a further event. A tick is 2,000 fires, most of them of a few common types,
//! and one in eight is tagged.

use std::hint::black_box;

use evenio::event::{GlobalEvent, Receiver, ReceiverMut, Sender};
use evenio::handler::Local;
use evenio::world::World;
use event_benches::{race, repeat, work};
use event_registry::prelude::*;
use seq_macro::seq;

const TYPES: usize = 48;
const FIRES: usize = 2_000;

#[derive(Event, Cancellable, GlobalEvent)]
struct Action<const N: u64> {
    player: u64,
    value: u64,
    cancelled: bool,
}

#[derive(Event, GlobalEvent)]
struct Sound(u64);

fn denies(seen: &mut u64) -> bool {
    *seen += 1;
    seen.is_multiple_of(16)
}

fn is_staff<const N: u64>(action: &Action<N>) -> bool {
    action.player < 10
}

struct Guard<const N: u64>(u64);

#[listener]
impl<const N: u64> Guard<N> {
    #[event_handler(priority = Low)]
    fn guard(&mut self, action: &mut Action<N>) {
        action.cancelled |= denies(&mut self.0);
    }
}

struct Staff<const N: u64>;

#[listener]
impl<const N: u64> Staff<N> {
    #[event_handler(filter = is_staff)]
    fn boost(&self, action: &mut Action<N>) {
        work::<9>(&mut action.value);
    }
}

/// What the monitors saw, which has to be the same on both sides.
#[inline(always)]
fn note(value: u64) {
    SEEN.set(SEEN.get().wrapping_add(value));
}

thread_local!(static SEEN: std::cell::Cell<u64> = const { std::cell::Cell::new(0) });

/// The plugins' handlers of one type, in running order.
fn install<const N: u64>(bus: &EventBus, world: &mut World) {
    if N % 4 == 3 {
        return;
    }
    bus.register(Guard::<N>(0)).unwrap();
    world.add_handler(|mut action: ReceiverMut<Action<N>>, mut seen: Local<u64>| {
        action.event.cancelled |= denies(&mut seen)
    });
    seq!(K in 0..3 {
        if (0..=N / 4 % 3).contains(&K) {
            bus.on::<Action<N>>().handle(|action| work::<K>(&mut action.value)).unwrap();
            world.add_handler(|mut action: ReceiverMut<Action<N>>| work::<K>(&mut action.event.value));
        }
    });
    if N.is_multiple_of(3) {
        bus.register(Staff::<N>).unwrap();
        world.add_handler(|mut action: ReceiverMut<Action<N>>| {
            if is_staff(&action.event) {
                work::<9>(&mut action.event.value);
            }
        });
    }
    if N % 6 == 2 {
        bus.on::<Action<N>>().observe_with(|action, cx| drop(cx.bus().fire(&mut Sound(action.value)))).unwrap();
        world.add_handler(|action: Receiver<Action<N>>, mut sender: Sender<Sound>| {
            sender.send(Sound(action.event.value))
        });
    }
    bus.on::<Action<N>>()
        .priority(Priority::Monitor)
        .ignore_cancelled(true)
        .observe(|action| note(action.value))
        .unwrap();
    world.add_handler(|action: Receiver<Action<N>>| {
        if !action.event.cancelled {
            note(action.event.value);
        }
    });
}

fn ours<const N: u64>(bus: &EventBus, player: u64) {
    let mut action = Action::<N> { player, value: player, cancelled: false };
    let outcome =
        if player.is_multiple_of(8) { bus.fire_tagged(&"command", &mut action) } else { bus.fire(&mut action) };
    black_box(outcome.is_cancelled());
}

fn theirs<const N: u64>(world: &mut World, player: u64) {
    world.send(Action::<N> { player, value: player, cancelled: false });
}

fn main() {
    let (bus, mut world) = (EventBus::new(), World::new());
    bus.on::<Sound>().observe(|sound| note(sound.0)).unwrap();
    world.add_handler(|sound: Receiver<Sound>| note(sound.event.0));
    seq!(N in 0..48 { install::<N>(&bus, &mut world); });
    let our_fires: [fn(&EventBus, u64); TYPES] = seq!(N in 0..48 { [#(ours::<N>,)*] });
    let their_fires: [fn(&mut World, u64); TYPES] = seq!(N in 0..48 { [#(theirs::<N>,)*] });

    // Many different ticks, so that the processor cannot learn one by heart.
    let mut rng = fastrand::Rng::with_seed(1);
    let mut fire = |_| ((rng.f64().powi(3) * TYPES as f64) as usize, rng.u64(..100));
    let ticks: Vec<Vec<(usize, u64)>> = (0..32).map(|_| (0..FIRES).map(&mut fire).collect()).collect();
    let our_tick =
        |tick: u64| ticks[tick as usize % 32].iter().for_each(|&(kind, player)| our_fires[kind](&bus, player));
    let mut their_tick =
        |tick: u64| ticks[tick as usize % 32].iter().for_each(|&(kind, player)| their_fires[kind](&mut world, player));

    our_tick(0);
    let expected: u64 = SEEN.take();
    their_tick(0);
    assert_eq!(SEEN.take(), expected);

    let [ours, theirs] = race([repeat(our_tick), repeat(their_tick)]).map(|nanos| nanos / 1e3);
    println!("| a tick of {FIRES} fires | event-registry | evenio | ratio |\n|---|---|---|---|");
    println!("| microseconds | {ours:.0} | {theirs:.0} | {:.2} |", ours / theirs);
}
