//! The cost of one fire beside other libraries and a bare loop, at 0, 1, 8 and 64 distinct handlers.

use std::hint::black_box;

use event_benches::{at_most, race, repeat, work};
use event_registry::prelude::*;
use seq_macro::seq;

#[derive(Event, bevy_ecs::event::Event, evenio::event::GlobalEvent)]
struct Hit(u64);

impl event_bus::Event for Hit {}

fn main() {
    println!("| handlers | event-registry | bare loop | evenio | bevy_ecs | event-bus | to the fastest peer |");
    println!("|---|---|---|---|---|---|---|");
    for (count, target) in [(0, 0.5), (1, 0.7), (8, 0.9), (64, 0.9)] {
        let bus = EventBus::new();
        let mut bare: Vec<fn(&mut Hit)> = Vec::new();
        let mut evenio = evenio::world::World::new();
        let mut bevy = bevy_ecs::world::World::new();
        let _named = event_bus::EventBus::new("bench");
        seq!(N in 0..64 {
            if N < count {
                bus.on::<Hit>().handle(|hit| work::<N>(&mut hit.0)).unwrap();
                bare.push(|hit| work::<N>(&mut hit.0));
                evenio.add_handler(|mut hit: evenio::event::ReceiverMut<Hit>| work::<N>(&mut hit.event.0));
                bevy.add_observer(|mut hit: bevy_ecs::observer::On<Hit>| work::<N>(&mut hit.event_mut().0));
                event_bus::subscribe_event("bench", |hit: &mut Hit| work::<N>(&mut hit.0), N);
            }
        });
        bevy.flush();

        let (mut ours, mut expected) = (Hit(1), Hit(1));
        bus.fire(&mut ours);
        bare.iter().for_each(|handler| handler(&mut expected));
        assert_eq!(ours.0, expected.0);

        let [ours, bare, evenio, bevy, named] = race([
            repeat(|i| drop(black_box(&bus).fire(black_box(&mut Hit(i))))),
            repeat(|i| {
                let mut hit = Hit(i);
                let hit = black_box(&mut hit);
                black_box(&bare).iter().for_each(|handler| handler(hit));
            }),
            repeat(|i| black_box(&mut evenio).send(black_box(Hit(i)))),
            repeat(|i| black_box(&mut bevy).trigger_ref(black_box(&mut Hit(i)))),
            repeat(|i| event_bus::dispatch_event(black_box("bench"), black_box(&mut Hit(i)))),
        ]);
        let ratio: String = at_most(ours / evenio.min(bevy).min(named), target);
        println!("| {count} | {ours:.1} | {bare:.1} | {evenio:.1} | {bevy:.1} | {named:.1} | {ratio} |");
    }
}
