//! Twelve types have no listener. Each of the others has a guard with data of its own that cancels one event in 16, up
//! to three plain handlers, and a monitor that ignores cancelled events. Every third has a handler with a filter, and
//! every sixth one that fires a further event. One fire in eight is tagged.

use std::hint::black_box;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use evenio::event::{GlobalEvent, Receiver, ReceiverMut, Sender};
use evenio::handler::Local;
use evenio::world::World;
use event_benches::Contender;
use event_registry::prelude::*;
use seq_macro::seq;

use crate::{denies, note, ticking, work};

#[derive(Event, Cancellable, GlobalEvent)]
struct Action<const N: u64> {
    player: u64,
    value: u64,
    cancelled: bool,
}

fn action<const N: u64>(player: u64) -> Action<N> {
    Action { player, value: player, cancelled: false }
}

#[derive(Event, GlobalEvent)]
struct Sound(u64);

/// Which handlers a type has.
struct Plan {
    is_heard: bool,
    plain: u64,
    has_filter: bool,
    makes_sound: bool,
}

const fn plan(kind: u64) -> Plan {
    Plan {
        is_heard: kind % 4 != 3,
        plain: 1 + kind / 4 % 3,
        has_filter: kind.is_multiple_of(3),
        makes_sound: kind % 6 == 2,
    }
}

fn is_staff<const N: u64>(action: &Action<N>) -> bool {
    action.player < 10
}

struct Guard<const N: u64>(u64);

#[listener]
impl<const N: u64> Guard<N> {
    #[event_handler(priority = Low)]
    fn guard(&mut self, action: &mut Action<N>) {
        action.cancelled |= denies::<N>(&mut self.0);
    }
}

struct Staff<const N: u64>;

#[listener]
impl<const N: u64> Staff<N> {
    #[event_handler(filter = is_staff)]
    fn boost(&self, action: &mut Action<N>) {
        work::<N, 9>(&mut action.value);
    }
}

pub fn ours() -> Contender<'static> {
    fn install<const N: u64>(bus: &EventBus, plan: Plan) {
        let on = || bus.on::<Action<N>>();
        bus.register(Guard::<N>(0)).unwrap();
        seq!(K in 0..3 {
            if (..plan.plain).contains(&K) {
                on().handle(|action| work::<N, K>(&mut action.value)).unwrap();
            }
        });
        if plan.has_filter {
            bus.register(Staff::<N>).unwrap();
        }
        if plan.makes_sound {
            on().observe_with(|action, cx| drop(cx.bus().fire(&mut Sound(action.value ^ N)))).unwrap();
        }
        on().priority(Priority::Monitor).ignore_cancelled(true).observe(|action| note(action.value ^ N)).unwrap();
    }
    fn fire<const N: u64>(bus: &mut EventBus, player: u64) {
        let mut action: Action<N> = action(player);
        let outcome =
            if player.is_multiple_of(8) { bus.fire_tagged(&"command", &mut action) } else { bus.fire(&mut action) };
        black_box(outcome.is_cancelled());
    }
    let bus = EventBus::new();
    bus.on::<Sound>().observe(|sound| note(sound.0)).unwrap();
    seq!(N in 0..48 { if plan(N).is_heard { install::<N>(&bus, plan(N)); } });
    ticking(bus, seq!(N in 0..48 { [#(fire::<N>,)*] }))
}

pub fn evenio() -> Contender<'static> {
    fn install<const N: u64>(world: &mut World, plan: Plan) {
        world.add_handler(|mut action: ReceiverMut<Action<N>>, mut seen: Local<u64>| {
            action.event.cancelled |= denies::<N>(&mut seen)
        });
        seq!(K in 0..3 {
            if (..plan.plain).contains(&K) {
                world.add_handler(|mut action: ReceiverMut<Action<N>>| work::<N, K>(&mut action.event.value));
            }
        });
        if plan.has_filter {
            world.add_handler(|mut action: ReceiverMut<Action<N>>| {
                if is_staff(&action.event) {
                    work::<N, 9>(&mut action.event.value);
                }
            });
        }
        if plan.makes_sound {
            world.add_handler(|action: Receiver<Action<N>>, mut sender: Sender<Sound>| {
                sender.send(Sound(action.event.value ^ N))
            });
        }
        world.add_handler(|action: Receiver<Action<N>>| {
            if !action.event.cancelled {
                note(action.event.value ^ N);
            }
        });
    }
    let mut world = World::new();
    world.add_handler(|sound: Receiver<Sound>| note(sound.event.0));
    seq!(N in 0..48 { if plan(N).is_heard { install::<N>(&mut world, plan(N)); } });
    ticking(world, seq!(N in 0..48 { [#(|world, player| world.send(action::<N>(player)),)*] }))
}

impl<const N: u64> event_bus::Event for Action<N> {}
impl event_bus::Event for Sound {}

/// Its handlers run from the greatest number down, and cannot change what they hold.
pub fn event_bus() -> Contender<'static> {
    use event_bus::{dispatch_event, subscribe_event};
    const BUS: &str = "tick";
    fn install<const N: u64>(plan: Plan) {
        let seen: AtomicU64 = AtomicU64::new(0);
        let guard = move |action: &mut Action<N>| {
            let mut count: u64 = seen.load(Relaxed);
            action.cancelled |= denies::<N>(&mut count);
            seen.store(count, Relaxed);
        };
        subscribe_event(BUS, guard, 9);
        seq!(K in 0..3 {
            if (..plan.plain).contains(&K) {
                subscribe_event(BUS, |action: &mut Action<N>| work::<N, K>(&mut action.value), [8, 7, 6][K]);
            }
        });
        if plan.has_filter {
            subscribe_event(
                BUS,
                |action: &mut Action<N>| {
                    if is_staff(action) {
                        work::<N, 9>(&mut action.value)
                    }
                },
                2,
            );
        }
        if plan.makes_sound {
            subscribe_event(BUS, |action: &mut Action<N>| dispatch_event(BUS, &mut Sound(action.value ^ N)), 1);
        }
        subscribe_event(
            BUS,
            |action: &mut Action<N>| {
                if !action.cancelled {
                    note(action.value ^ N)
                }
            },
            0,
        );
    }
    let bus = event_bus::EventBus::new(BUS);
    subscribe_event(BUS, |sound: &mut Sound| note(sound.0), 0);
    seq!(N in 0..48 { if plan(N).is_heard { install::<N>(plan(N)); } });
    ticking(bus, seq!(N in 0..48 { [#(|_, player| dispatch_event(BUS, &mut action::<N>(player)),)*] }))
}

type BareHandler = Box<dyn FnMut(&mut Action<0>, fn(u64))>;

/// The floor: one vector of boxed closures for each type and one loop for all, with none of the rules.
pub fn bare() -> Contender<'static> {
    fn list<const N: u64>(plan: Plan) -> Vec<BareHandler> {
        let mut seen: u64 = 0;
        let mut list: Vec<BareHandler> = vec![Box::new(move |action, _| action.cancelled |= denies::<N>(&mut seen))];
        seq!(K in 0..3 {
            if (..plan.plain).contains(&K) {
                list.push(Box::new(|action, _| work::<N, K>(&mut action.value)));
            }
        });
        if plan.has_filter {
            list.push(Box::new(|action, _| {
                if is_staff(action) {
                    work::<N, 9>(&mut action.value);
                }
            }));
        }
        if plan.makes_sound {
            list.push(Box::new(|action, sound| sound(action.value ^ N)));
        }
        list.push(Box::new(|action, _| {
            if !action.cancelled {
                note(action.value ^ N);
            }
        }));
        if plan.is_heard { list } else { Vec::new() }
    }
    #[inline(never)]
    fn fire(list: &mut [BareHandler], player: u64) {
        let mut action: Action<0> = action(player);
        list.iter_mut().for_each(|handler| handler(&mut action, black_box(note)));
        black_box(action.cancelled);
    }
    let lists: [Vec<BareHandler>; 48] = seq!(N in 0..48 { [#(list::<N>(plan(N)),)*] });
    ticking(lists, seq!(N in 0..48 { [#(|lists, player| fire(&mut lists[N], player),)*] }))
}
