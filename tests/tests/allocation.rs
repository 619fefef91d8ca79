//! Rule 12: a fire allocates nothing.

use std::cell::Cell;
use std::rc::Rc;

use event_registry::prelude::*;
use event_tests::{Counting, allocations};

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[derive(Event, Cancellable, Default)]
struct Plain {
    calls: u32,
    cancelled: bool,
}

#[derive(Event, Cancellable, Default)]
struct Child(#[event(parent)] Plain);

#[derive(Event)]
struct Generic<T>(T, #[event(parent)] Plain);

#[derive(Event)]
struct Borrowed<'a>(&'a mut u32);

struct Exclusive(u32);

#[listener]
impl Exclusive {
    #[event_handler]
    fn count(&mut self, event: &mut Plain) {
        self.0 += 1;
        event.calls = self.0;
    }
}

/// A bus, on a thread that has done its one-time set-up with another.
fn bus() -> EventBus {
    EventBus::new().fire(&mut Borrowed(&mut 0));
    EventBus::new()
}

#[track_caller]
fn fire<E: Event>(bus: &EventBus, mut event: E) -> E {
    assert_eq!(allocations(|| assert_eq!(bus.fire(&mut event).failures(), 0)), 0);
    event
}

#[test]
fn the_allocator_counts() {
    assert_eq!(allocations(|| drop(std::hint::black_box(Box::new(1)))), 1);
}

#[test]
fn rule_12_first_fires_and_fires_after_a_change() {
    let bus = bus();
    assert_eq!(fire(&bus, Plain::default()).calls, 0);
    let id = bus.on::<Plain>().handle(|e| e.calls += 1).unwrap();
    assert_eq!(fire(&bus, Plain::default()).calls, 1);
    bus.on::<Plain>().handle(|e| e.calls += 2).unwrap();
    bus.unregister(id);
    assert_eq!(fire(&bus, Plain::default()).calls, 2);
}

#[test]
fn rule_12_parent_generic_and_borrowed_events_the_bus_never_met() {
    let bus = bus();
    bus.on::<Plain>().handle(|e| e.calls += 1).unwrap();
    bus.on::<Generic<u8>>().handle(|e| e.1.calls += 10).unwrap();
    bus.on::<Borrowed>().handle(|e| *e.0 += 1).unwrap();
    assert_eq!(fire(&bus, Child::default()).0.calls, 1);
    assert_eq!(fire(&bus, Generic(0_u8, Plain::default())).1.calls, 11);
    assert_eq!(fire(&bus, Generic("new", Plain::default())).1.calls, 1);
    assert_eq!(*fire(&bus, Borrowed(&mut 0)).0, 1);
}

#[test]
fn rule_12_exclusive_listeners_even_when_contended() {
    let shared = bus();
    shared.register(Exclusive(0)).unwrap();
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                bus();
                (0..5_000).for_each(|_| assert!(fire(&shared, Plain::default()).calls > 0));
            });
        }
    });
    assert_eq!(fire(&shared, Plain::default()).calls, 15_001);
}

#[test]
fn rule_12_nested_fires_to_the_full_depth() {
    let bus = bus();
    let dive = |e: &mut Borrowed<'_>, cx: &Context| {
        *e.0 += 1;
        if *e.0 < 64 {
            cx.bus().fire(e);
        }
    };
    bus.on::<Borrowed>().handle_with(dive).unwrap();
    assert_eq!(*fire(&bus, Borrowed(&mut 0)).0, 64);
}

#[test]
fn rule_12_cancelling_stopping_filtering_watching_and_timing() {
    let bus = bus();
    let deny = |e: &mut Plain, cx: &Context| {
        e.cancel();
        cx.set_cancel_reason("no");
        Flow::Stop
    };
    bus.on::<Plain>().filter(|e| e.calls == 0).handle_with(deny).unwrap();
    bus.on_any(|_, outcome| assert_eq!(outcome.cancel_reason(), Some("no"))).unwrap();
    assert!(fire(&bus, Plain::default()).cancelled);
    bus.start_timing(None);
    assert!(fire(&bus, Plain::default()).cancelled);
}

#[test]
fn an_async_fire_allocates_once_for_each_async_call_only() {
    let bus = bus();
    let count = |expected_calls: u32| {
        let mut event = Plain::default();
        let mut cx = std::task::Context::from_waker(std::task::Waker::noop());
        let count = allocations(|| assert!(std::pin::pin!(bus.fire_async(&mut event)).poll(&mut cx).is_ready()));
        assert_eq!(event.calls, expected_calls);
        count
    };
    bus.register(Exclusive(0)).unwrap();
    bus.on::<Plain>().handle(|e| e.calls = 10).unwrap();
    assert_eq!(count(10), 0);
    for _ in 0..3 {
        bus.on::<Plain>().handle_async(async |e, _| e.calls += 1).unwrap();
    }
    assert!(count(13) <= 3);
    for _ in 0..4 {
        bus.on::<Plain>().concurrent(true).observe_async(async |e, _| assert_eq!(e.calls, 13)).unwrap();
    }
    // A group of concurrent handlers makes its room on its first fire.
    assert!(count(13) <= 8);
    assert!(count(13) <= 7);
}

#[test]
fn rule_12_state_targets_and_traits() {
    trait Actor {}
    #[derive(Event)]
    #[event(state = u32, implements = dyn Actor)]
    struct Step(#[event(target)] u8, #[event(target)] String);
    impl Actor for Step {}
    struct Idle(u32);
    #[listener]
    impl Idle {
        #[event_handler]
        fn reset(&mut self, _: &dyn Actor) {
            self.0 += 1;
        }
    }
    let (bus, mut calls, mut step) = (bus(), 0, Step(1, "spawn".into()));
    let idle = bus.register(Idle(0)).unwrap();
    bus.on::<Step>().target(1_u8).state_mut().observe(|_, calls, _| *calls += 1).unwrap();
    bus.on::<Step>().target(String::from("spawn")).state_mut().observe(|_, calls, _| *calls += 1).unwrap();
    assert_eq!(allocations(|| drop(bus.fire_with(&mut calls, &mut step))), 0);
    assert_eq!((calls, bus.with_listener(idle, |idle: &Idle| idle.0)), (2, Ok(1)));
}

#[test]
fn shared_state_local_handlers_and_paused_ones() {
    trait Actor {}
    #[derive(Event)]
    #[event(state = Cell<u32>, shared, implements = dyn Actor)]
    struct Join;
    impl Actor for Join {}
    fn has_room(_: &dyn Actor, calls: &Cell<u32>) -> bool {
        calls.get() < 100
    }
    struct View(Rc<u32>);
    #[listener(local)]
    impl View {
        #[event_handler(filter = has_room)]
        fn count(&mut self, _: &dyn Actor, calls: &Cell<u32>) -> std::io::Result<()> {
            calls.set(calls.get() + *self.0);
            Ok(())
        }
    }
    let (bus, calls) = (bus(), Cell::new(0));
    let adding = |step: u32| bus.on::<Join>().local().state().observe(move |_, calls, _| calls.set(calls.get() + step));
    bus.set_catch_panics(false);
    bus.register_local(View(Rc::new(1))).unwrap();
    adding(10).unwrap();
    bus.pause(adding(100).unwrap());
    assert_eq!(allocations(|| assert!(bus.firing(&mut Join).shared_state(&calls).run().first_failure().is_none())), 0);
    assert_eq!(calls.get(), 11);
}

#[test]
fn computed_targets_and_collections_of_any_length_that_reach_eight_lists() {
    struct Player(u32);
    fn id(player: &Player) -> u32 {
        player.0
    }
    #[derive(Event)]
    struct Blast {
        #[event(target = id)]
        by: Rc<Player>,
        #[event(targets)]
        helper: Option<u32>,
        #[event(targets)]
        caught: Vec<u32>,
        calls: u32,
    }
    let bus = bus();
    bus.on::<Blast>().handle(|blast| blast.calls += 1).unwrap();
    for target in [0_u32, 1, 2, 3, 4, 5, 999, 5_000] {
        bus.on::<Blast>().target(target).target(2_u32).handle(|blast| blast.calls += 1).unwrap();
    }
    let blast = |caught| Blast { by: Rc::new(Player(5_000)), helper: Some(2), caught, calls: 0 };
    assert_eq!(fire(&bus, blast(Vec::new())).calls, 9);
    assert_eq!(fire(&bus, blast((0..1_000).collect())).calls, 9);
    assert_eq!(fire(&bus, blast(vec![3; 1_000])).calls, 9);
}
