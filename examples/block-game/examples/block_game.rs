//! A tick loop on an ECS: queued input, protection by target, loot from a nested fire, and an idle timer on a trait.

use std::collections::BTreeMap;
use std::error::Error;

use event_queue::{Budget, EventQueue};
use event_registry::prelude::*;
use hecs::{Entity, World};

struct Name(&'static str);
struct Block(&'static str);
struct Item(&'static str);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Region {
    Spawn,
    Wilds,
}

trait PlayerEvent {
    fn player(&self) -> Entity;
}

#[derive(Event, Cancellable)]
#[event(state = World, implements = dyn PlayerEvent)]
struct Break {
    #[event(target)]
    player: Entity,
    #[event(target)]
    region: Region,
    block: Entity,
    cancelled: bool,
}

#[derive(Event)]
#[event(implements = dyn PlayerEvent)]
struct Wave(Entity);

#[derive(Event)]
#[event(state = World)]
struct Loot(&'static str);

#[derive(Event)]
#[event(state = World)]
struct Tick;

impl PlayerEvent for Break {
    fn player(&self) -> Entity {
        self.player
    }
}

impl PlayerEvent for Wave {
    fn player(&self) -> Entity {
        self.0
    }
}

fn name(world: &World, player: Entity) -> &'static str {
    world.get::<&Name>(player).map_or("someone", |name| name.0)
}

/// Denies breaking for whatever target it is registered for.
struct Deny(&'static str);

#[listener(cancel_on_failure)]
impl Deny {
    #[event_handler(priority = Lowest, ignore_cancelled)]
    fn deny(&self, event: &mut Break, world: &World) {
        event.cancel();
        println!("  {} may not break that: {}", name(world, event.player), self.0);
    }
}

/// A monitor cannot change the event, but it may change the world.
#[event_handler(priority = Monitor, ignore_cancelled)]
fn remove_block(event: &Break, world: &mut World, cx: &Context) -> Result<(), Box<dyn Error>> {
    let Block(kind) = world.remove_one(event.block)?;
    world.despawn(event.block)?;
    println!("  {} breaks {kind}", name(world, event.player));
    cx.bus().fire_with(world, &mut Loot(kind));
    Ok(())
}

#[event_handler(priority = Monitor)]
fn drop_loot(loot: &Loot, world: &mut World) {
    world.spawn((Item(loot.0),));
}

/// The ticks since each player's last action.
#[derive(Default)]
struct IdleTimer(BTreeMap<Entity, u32>);

#[listener(auto)]
impl IdleTimer {
    #[event_handler(priority = Monitor)]
    fn reset(&mut self, event: &dyn PlayerEvent) {
        self.0.insert(event.player(), 0);
    }

    #[event_handler]
    fn count(&mut self, _: &Tick, world: &World) {
        for (player, ticks) in &mut self.0 {
            *ticks += 1;
            if *ticks == 3 {
                println!("  {} is idle", name(world, *player));
            }
        }
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let (bus, mut world) = (EventBus::linked()?, World::new());
    let input = EventQueue::new(&bus, 64);
    let [miner, thief] = ["the miner", "the thief"].map(|name| world.spawn((Name(name),)));
    let [statue, coal, gold] = ["the statue", "coal", "gold"].map(|kind| world.spawn((Block(kind),)));
    let breaking = |player: Entity, region: Region, block: Entity| Break { player, region, block, cancelled: false };

    bus.register_for(Region::Spawn, Deny("spawn is protected"))?;
    bus.register_for(thief, Deny("jailed"))?;

    for tick in 1..=5 {
        println!("tick {tick}");
        // A server's network threads would post these.
        match tick {
            1 => {
                input.try_post(breaking(miner, Region::Spawn, statue))?;
                input.try_post(breaking(miner, Region::Wilds, coal))?;
                input.try_post(breaking(thief, Region::Wilds, gold))?;
            }
            2 => input.try_post(Wave(thief))?,
            4 => {
                println!("  the thief is released");
                bus.unregister_target(&thief);
                input.try_post(breaking(thief, Region::Wilds, gold))?;
            }
            _ => {}
        }
        input.drain_with(&mut world, Budget::all());
        bus.fire_with(&mut world, &mut Tick);
    }

    let items: Vec<&str> = world.query_mut::<&Item>().into_iter().map(|item| item.0).collect();
    println!("on the ground: {}", items.join(", "));
    assert!(items == ["coal", "gold"] && world.contains(statue));
    Ok(())
}
