//! Every event has its player as a target, and is lent the world. Each type has a guard that changes the world, a plain
//! handler and a monitor. Half the types implement a trait, which has one handler. On every third type, one player in
//! four has a handler of its own.
//!
//! evenio has no handlers of a trait or of one entity. There the first is added to each type, and the second is a
//! targeted handler that asks for a component which those players have.

use std::hint::black_box;

use evenio::prelude::{Component, EntityId, ReceiverMut, Single, TargetedEvent, With, World};
use event_benches::Contender;
use event_registry::prelude::*;
use seq_macro::seq;

use crate::{PLAYERS, denies, note, ticking, work};

#[derive(Component)]
struct Terrain([u64; 48]);

#[derive(Component)]
struct Jailed;

fn is_jailed(player: &u64) -> bool {
    player.is_multiple_of(4)
}

trait PlayerEvent {
    fn value(&mut self) -> &mut u64;
}

#[derive(Event, Cancellable)]
#[event(state = Terrain)]
struct Act<const N: u64> {
    #[event(target)]
    player: u64,
    value: u64,
    cancelled: bool,
}

fn act<const N: u64>(player: u64) -> Act<N> {
    Act { player, value: player, cancelled: false }
}

/// evenio's derive would trip over the other's attributes.
#[derive(TargetedEvent)]
struct Sent<const N: u64>(Act<N>);

/// The even types are fired as this.
#[derive(Event, Cancellable)]
#[event(implements = dyn PlayerEvent)]
struct PlayerAct<const N: u64>(#[event(parent)] Act<N>);

impl<const N: u64> PlayerEvent for PlayerAct<N> {
    fn value(&mut self) -> &mut u64 {
        &mut self.0.value
    }
}

struct Activity;

#[listener]
impl Activity {
    #[event_handler(priority = Lowest)]
    fn touch(event: &mut dyn PlayerEvent) {
        work::<99, 0>(event.value());
    }
}

fn guard<const N: u64>(act: &mut Act<N>, terrain: &mut Terrain) {
    act.cancelled |= denies::<N>(&mut terrain.0[N as usize]);
}

pub fn ours() -> Contender<'static> {
    fn install<const N: u64>(bus: &EventBus) {
        let on = || bus.on::<Act<N>>();
        on().priority(Priority::Low).state_mut().handle(|act, terrain, _| guard(act, terrain)).unwrap();
        on().handle(|act| work::<N, 0>(&mut act.value)).unwrap();
        for player in (0..PLAYERS).filter(|player| N.is_multiple_of(3) && is_jailed(player)) {
            on().target(player).handle(|act| work::<N, 1>(&mut act.value)).unwrap();
        }
        on().priority(Priority::Monitor).ignore_cancelled(true).observe(|act| note(act.value ^ N)).unwrap();
    }
    fn fire<const N: u64>((bus, terrain): &mut (EventBus, Terrain), player: u64) {
        let outcome = match N % 2 {
            0 => bus.fire_with(terrain, &mut PlayerAct(act::<N>(player))),
            _ => bus.fire_with(terrain, &mut act::<N>(player)),
        };
        black_box(outcome.is_cancelled());
    }
    let bus = EventBus::new();
    bus.register(Activity).unwrap();
    seq!(N in 0..48 { install::<N>(&bus); });
    ticking((bus, Terrain([0; 48])), seq!(N in 0..48 { [#(fire::<N>,)*] }))
}

pub fn evenio() -> Contender<'static> {
    fn install<const N: u64>(world: &mut World) {
        if N.is_multiple_of(2) {
            world.add_handler(|mut act: ReceiverMut<Sent<N>, ()>| work::<99, 0>(&mut act.event.0.value));
        }
        world.add_handler(|mut act: ReceiverMut<Sent<N>, ()>, terrain: Single<&mut Terrain>| {
            guard(&mut act.event.0, terrain.0)
        });
        world.add_handler(|mut act: ReceiverMut<Sent<N>, ()>| work::<N, 0>(&mut act.event.0.value));
        if N.is_multiple_of(3) {
            world.add_handler(|mut act: ReceiverMut<Sent<N>, With<&Jailed>>| work::<N, 1>(&mut act.event.0.value));
        }
        world.add_handler(|act: ReceiverMut<Sent<N>, ()>| {
            if !act.event.0.cancelled {
                note(act.event.0.value ^ N);
            }
        });
    }
    fn fire<const N: u64>((world, players): &mut (World, Vec<EntityId>), player: u64) {
        world.send_to(players[player as usize], Sent(act::<N>(player)));
    }
    let mut world = World::new();
    let (ground, players): (EntityId, Vec<EntityId>) = (world.spawn(), (0..PLAYERS).map(|_| world.spawn()).collect());
    world.insert(ground, Terrain([0; 48]));
    (0..PLAYERS).filter(is_jailed).for_each(|player| world.insert(players[player as usize], Jailed));
    seq!(N in 0..48 { install::<N>(&mut world); });
    ticking((world, players), seq!(N in 0..48 { [#(fire::<N>,)*] }))
}
