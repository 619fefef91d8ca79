//! One tick of a server with 100 players and a dozen plugins, beside the same in evenio and event-bus. The observers of
//! bevy_ecs run in no fixed order, so they cannot do the same.
//!
//! There are 48 event types, and every handler is a function of its own. A tick is 2,000 fires, most of them of a few
//! common types.

mod plain;
mod rich;

use std::cell::Cell;

use event_benches::{Contender, at_most, race, repeat};

const TYPES: usize = 48;
const PLAYERS: u64 = 100;
const FIRES: usize = 2_000;

thread_local!(static SEEN: Cell<u64> = const { Cell::new(0) });

/// Adds to what the monitors saw, which has to be the same for all contenders.
#[inline(always)]
fn note(value: u64) {
    SEEN.set(SEEN.get().wrapping_add(value));
}

/// The work of handler `K` of type `N`.
#[inline(always)]
fn work<const N: u64, const K: u64>(value: &mut u64) {
    *value = (*value ^ (16 * N + K + 1)).rotate_left(7);
}

/// Says yes once in 16 calls.
fn denies<const N: u64>(seen: &mut u64) -> bool {
    *seen += 2 * N + 1;
    seen.is_multiple_of(16)
}

/// Runs ticks against `server`, with the function that fires each type for a player.
fn ticking<S: 'static>(mut server: S, fires: [fn(&mut S, u64); TYPES]) -> Contender<'static> {
    // Many different ticks, so that the processor cannot learn one by heart.
    let mut rng = fastrand::Rng::with_seed(1);
    let mut fire = |_| ((rng.f64().powi(3) * TYPES as f64) as usize, rng.u64(..PLAYERS));
    let ticks: Vec<Vec<(usize, u64)>> = (0..32).map(|_| (0..FIRES).map(&mut fire).collect()).collect();
    repeat(move |tick| ticks[tick as usize % 32].iter().for_each(|&(kind, player)| fires[kind](&mut server, player)))
}

/// Microseconds for a tick, once all contenders have been seen to do the same.
fn measure<const N: usize>(mut contenders: [Contender<'_>; N]) -> [f64; N] {
    let seen: [u64; N] = contenders.each_mut().map(|contender| {
        SEEN.set(0);
        contender(2);
        SEEN.take()
    });
    assert!(seen.iter().all(|each| *each == seen[0] && *each != 0), "{seen:?}");
    race(contenders).map(|nanos| nanos / 1e3)
}

fn main() {
    println!("| a tick of {FIRES} fires, in µs | event-registry | bare lists | evenio | event-bus | to evenio |");
    println!("|---|---|---|---|---|---|");
    let [ours, bare, evenio, named] = measure([plain::ours(), plain::bare(), plain::evenio(), plain::event_bus()]);
    println!("| plain events | {ours:.0} | {bare:.0} | {evenio:.0} | {named:.0} | {} |", at_most(ours / evenio, 0.8));
    let [ours, evenio] = measure([rich::ours(), rich::evenio()]);
    println!("| with targets, traits and state | {ours:.0} | | {evenio:.0} | | {:.2} |", ours / evenio);
}
