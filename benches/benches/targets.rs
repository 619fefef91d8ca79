//! What state, targets and traits cost, beside a plain fire and beside bevy's entity observers.

use std::hint::black_box;

use bevy_ecs::prelude::{Entity, EntityEvent, On, World};
use event_benches::{Contender, at_most, race, repeat, work};
use event_registry::prelude::*;
use event_tests::{Counting, live_bytes};
use seq_macro::seq;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[derive(Event)]
struct Plain(u64);

#[derive(Event)]
#[event(state = u64)]
struct Stateful;

#[derive(Event)]
struct Step(#[event(target)] u64, u64);

#[derive(EntityEvent)]
struct BevyStep {
    entity: Entity,
    value: u64,
}

fn state() {
    let (bus, mut world): (EventBus, u64) = (EventBus::new(), 0);
    seq!(N in 0..4 {
        bus.on::<Plain>().handle(|plain| work::<N>(&mut plain.0)).unwrap();
        bus.on::<Stateful>().state_mut().handle(|_, world, _| work::<N>(world)).unwrap();
    });
    let [plain, stateful] = race([
        repeat(|i| drop(black_box(&bus).fire(black_box(&mut Plain(i))))),
        repeat(|_| drop(black_box(&bus).fire_with(black_box(&mut world), black_box(&mut Stateful)))),
    ]);
    println!("4 handlers: plain {plain:.1} ns, with state {stateful:.1} ns: {}\n", at_most(stateful / plain, 1.1));
}

trait Counted {
    fn count(&mut self) -> &mut u64;
}

#[derive(Event)]
#[event(implements = dyn Counted)]
struct Jump(u64);

impl Counted for Jump {
    fn count(&mut self) -> &mut u64 {
        &mut self.0
    }
}

struct Statistics;

#[listener]
impl Statistics {
    #[event_handler]
    fn count(event: &mut dyn Counted) {
        work::<3>(event.count());
    }
}

/// Three handlers of the event itself, and a fourth that comes from elsewhere.
fn mixed() {
    let (bus, ordered) = (EventBus::new(), EventBus::new());
    seq!(N in 0..3 {
        bus.on::<Plain>().handle(|plain| work::<N>(&mut plain.0)).unwrap();
        bus.on::<Jump>().handle(|jump| work::<N>(&mut jump.0)).unwrap();
        for bus in [&bus, &ordered] {
            bus.on::<Step>().name(stringify!(N)).handle(|step| work::<N>(&mut step.1)).unwrap();
        }
    });
    bus.on::<Plain>().handle(|plain| work::<3>(&mut plain.0)).unwrap();
    bus.register(Statistics).unwrap();
    for player in 0..100_u64 {
        bus.on::<Step>().target(player).handle(|step| work::<3>(&mut step.1)).unwrap();
        ordered.on::<Step>().target(player).before("2").handle(|step| work::<3>(&mut step.1)).unwrap();
    }
    let [plain, of_target, placed, absent, of_trait] = race([
        repeat(|i| drop(black_box(&bus).fire(black_box(&mut Plain(i))))),
        repeat(|i| drop(black_box(&bus).fire(black_box(&mut Step(i % 100, i))))),
        repeat(|i| drop(black_box(&ordered).fire(black_box(&mut Step(i % 100, i))))),
        repeat(|i| drop(black_box(&bus).fire(black_box(&mut Step(100 + i % 100, i))))),
        repeat(|i| drop(black_box(&bus).fire(black_box(&mut Jump(i))))),
    ]);
    println!("| the fourth handler | to a plain fire of four, {plain:.1} ns |\n|---|---|");
    println!("| belongs to the event's target | {} |", at_most(of_target / plain, 2.5));
    println!("| belongs to the target, and has `before` | {:.2} |", placed / plain);
    println!("| is absent, as this target has none | {} |", at_most(absent / plain, 1.5));
    println!("| takes a trait | {} |\n", at_most(of_trait / plain, 1.5));
}

fn listen(bus: &EventBus, target: u64) {
    bus.on::<Step>().target(target).handle(|step| work::<1>(&mut step.1)).unwrap();
}

fn ours(targets: u64) -> EventBus {
    let bus = EventBus::new();
    (0..targets).for_each(|target| listen(&bus, target));
    bus
}

fn bevy(targets: u64) -> (World, Vec<Entity>) {
    let mut world = World::new();
    let spawn = |_| world.spawn_empty().observe(|mut step: On<BevyStep>| work::<1>(&mut step.value)).id();
    let entities: Vec<Entity> = (0..targets).map(spawn).collect();
    world.flush();
    (world, entities)
}

/// One of `active` targets, which lie evenly among `all`.
fn pick(rng: &mut fastrand::Rng, active: u64, all: u64) -> u64 {
    rng.u64(..active) * (all / active)
}

fn fire_ours(bus: &EventBus, active: u64, all: u64) -> Contender<'_> {
    let mut rng = fastrand::Rng::with_seed(1);
    repeat(move |i| drop(bus.fire(black_box(&mut Step(pick(&mut rng, active, all), i)))))
}

fn fire_bevy((world, entities): &mut (World, Vec<Entity>), active: u64) -> Contender<'_> {
    let (mut rng, all) = (fastrand::Rng::with_seed(1), entities.len() as u64);
    repeat(move |value| {
        world.trigger(black_box(BevyStep { entity: entities[pick(&mut rng, active, all) as usize], value }))
    })
}

fn churn(bus: &EventBus) -> Contender<'_> {
    repeat(|_| {
        listen(bus, u64::MAX);
        bus.unregister_target(&u64::MAX);
    })
}

fn main() {
    const MANY: u64 = 100_000;
    state();
    mixed();
    let few: EventBus = ours(100);
    let before = live_bytes();
    let many: EventBus = ours(MANY);
    let full = live_bytes();
    (0..MANY).for_each(|target| _ = many.unregister_target(&target));
    println!("{} bytes per target; {} bytes left of all\n", (full - before) as u64 / MANY, live_bytes() - before);

    let (many, mut bevy_many) = (ours(MANY), bevy(MANY));
    println!("| fired at | among 100, ns | among 100,000, ns | ratio | bevy among 100,000, ns | ours / bevy |");
    println!("|---|---|---|---|---|---|");
    for (name, active) in [("100 of them", 100), ("any of them", MANY)] {
        let [few, many, bevy] =
            race([fire_ours(&few, 100, 100), fire_ours(&many, active, MANY), fire_bevy(&mut bevy_many, active)]);
        println!(
            "| {name} | {few:.1} | {many:.1} | {} | {bevy:.1} | {} |",
            at_most(many / few, 2.0),
            at_most(many / bevy, 1.0)
        );
    }
    let [few, many] = race([churn(&few), churn(&many)]);
    println!("\nadding and removing a target: {few:.0} ns among 100, {many:.0} ns among 100,000: {:.2}", many / few);
}
