//! The state that a host lends to handlers.

use std::rc::Rc;

use event_registry::prelude::*;
use event_registry::{AnyEvent, FailureKind, RegisterError, Trace};
use event_tests::failures;

use crate::kinds;

/// Neither `Send` nor `Sync`.
#[derive(Default)]
struct World(Vec<&'static str>, Rc<()>);

#[derive(Event, Cancellable, Default)]
#[event(state = World)]
struct Break {
    cancelled: bool,
}

#[derive(Event, Cancellable, Default)]
struct Blast(u64, #[event(parent)] Break);

#[derive(Event)]
#[event(state = World)]
struct Loot;

#[derive(Event, Cancellable, Default)]
#[event(state = World)]
struct Repeats(#[event(parent)] Blast);

#[derive(Event, Default)]
struct Wrapped<P>(#[event(parent)] P);

struct Rules(u32);

#[listener]
impl Rules {
    #[event_handler(priority = Low)]
    fn guard(&mut self, event: &mut Break, world: &World) {
        self.0 += 1;
        event.cancelled = world.0.len() >= 4;
    }

    #[event_handler(priority = Monitor, ignore_cancelled)]
    fn drops(&self, _: &Break, world: &mut World, cx: &Context) {
        world.0.push("broken");
        cx.bus().fire_with(world, &mut Loot);
    }
}

#[test]
fn handlers_of_an_event_and_of_its_descendants_reach_the_state_also_in_a_nested_fire() {
    let (bus, mut world) = (EventBus::new(), World::default());
    bus.register(Rules(0)).unwrap();
    bus.on::<Loot>().state_mut().observe(|_, world, _| world.0.push("loot")).unwrap();
    assert!(!bus.fire_with(&mut world, &mut Blast::default()).is_cancelled());
    assert!(!bus.fire_with(&mut world, &mut Wrapped(Repeats::default())).is_cancelled());
    assert!(bus.fire_with(&mut world, &mut Break::default()).is_cancelled());
    assert_eq!((world.0, Rc::strong_count(&world.1)), (vec!["broken", "loot", "broken", "loot"], 1));
}

#[test]
fn a_boxed_event_without_its_state_is_refused_and_cancelled() {
    let bus = EventBus::new();
    let log = failures(&bus);
    let mut boxed: Box<dyn AnyEvent> = Box::new(Break::default());
    for _with_and_without_handlers in 0..2 {
        let outcomes = [
            bus.firing(&mut *boxed).run(),
            bus.firing(&mut *boxed).state(&mut 7).run(),
            pollster::block_on(bus.firing(&mut *boxed).run_async()),
        ];
        assert!(outcomes.iter().all(|outcome| outcome.is_refused() && outcome.is_cancelled()));
        assert_eq!(kinds(&log).iter().filter(|kind| matches!(kind, FailureKind::NeedsState { .. })).count(), 3);
        bus.register(Rules(0)).unwrap();
    }
    assert!(!bus.firing(&mut *boxed).state(&mut World::default()).run().is_cancelled());
}

#[test]
fn state_may_borrow_or_be_a_trait() {
    trait Terrain {
        fn dig(&mut self);
    }
    struct View<'a>(&'a mut u32);
    impl Terrain for View<'_> {
        fn dig(&mut self) {
            *self.0 += 1;
        }
    }
    #[derive(Event)]
    #[event(state = dyn Terrain)]
    struct Dig;
    #[derive(Event)]
    #[event(state = View<'_>)]
    struct Fill<'a>(&'a u32);
    struct Digger;
    #[listener]
    impl Digger {
        #[event_handler]
        fn dig(_: &Dig, terrain: &mut dyn Terrain) {
            terrain.dig();
        }

        #[event_handler]
        fn fill(fill: &Fill, view: &mut View) {
            *view.0 += fill.0;
        }
    }
    let (bus, mut depth) = (EventBus::new(), 0);
    bus.register(Digger).unwrap();
    bus.on::<Dig>().state_mut().handle(|_, terrain, _| terrain.dig()).unwrap();
    let mut view = View(&mut depth);
    bus.fire_with(&mut view, &mut Dig);
    bus.fire_with(&mut view as &mut dyn Terrain, &mut Dig);
    bus.fire_with(&mut view, &mut Fill(&10));
    assert_eq!(depth, 14);
}

#[test]
fn an_async_fire_lends_state_along_with_a_tag_a_channel_and_a_trace() {
    static LATE: Channel = Channel::new("late", &[]);
    #[derive(Event)]
    #[event(state = Vec<u32>)]
    struct Tick;
    struct Both;
    #[listener]
    impl Both {
        #[event_handler(channel = LATE)]
        async fn write(&self, _: &Tick, list: &mut Vec<u32>, cx: &Context) {
            tokio::task::yield_now().await;
            list.extend(cx.tag::<u32>());
        }

        #[event_handler(channel = LATE, concurrent)]
        #[expect(clippy::ptr_arg, reason = "a handler takes exactly the state's type")]
        async fn read(&self, _: &Tick, list: &Vec<u32>) {
            assert_eq!(list.last(), Some(&7));
        }
    }
    let (bus, mut list, mut trace, mut tick) = (EventBus::new(), Vec::new(), Trace::default(), Tick);
    bus.register(Both).unwrap();
    bus.on::<Tick>().state_mut().observe_async(async |_, list, _| list.push(7)).unwrap();
    fn send<F: Send>(future: F) -> F {
        future
    }
    let firing = bus.firing(&mut tick).state(&mut list).tag(&7_u32).channel(&LATE).trace(&mut trace);
    assert_eq!(pollster::block_on(send(firing.run_async())).failures(), 0);
    assert_eq!((list.len(), trace.steps.iter().filter(|step| step.skipped.is_none()).count()), (1, 2));
    assert_eq!(pollster::block_on(bus.fire_async_with(&mut list, &mut Tick)).failures(), 0);
    assert_eq!(list, [7, 7]);
    let refused = bus.on::<Tick>().concurrent(true).state_mut().observe_async(async |_, _, _| ());
    assert!(matches!(refused, Err(RegisterError::InvalidOptions { .. })));
}

#[test]
fn an_async_handler_of_a_shareable_trait_as_state_resumes_on_another_thread() {
    trait Terrain: Send + Sync {
        fn is_protected(&self) -> bool;
    }
    impl Terrain for bool {
        fn is_protected(&self) -> bool {
            *self
        }
    }
    #[derive(Event, Cancellable)]
    #[event(state = dyn Terrain)]
    struct Dig(#[cancelled] bool);
    struct Protection;
    #[listener]
    impl Protection {
        #[event_handler]
        async fn protect(dig: &mut Dig, terrain: &dyn Terrain) {
            tokio::task::yield_now().await;
            dig.0 = terrain.is_protected();
        }
    }
    let (bus, mut terrain, mut dig) = (EventBus::new(), true, Dig(false));
    bus.register(Protection).unwrap();
    let mut fire = Box::pin(bus.fire_async_with(&mut terrain, &mut dig));
    assert!(crate::asynchronous::poll(fire.as_mut()).is_pending());
    let outcome = std::thread::scope(|scope| scope.spawn(|| pollster::block_on(fire)).join().unwrap());
    assert_eq!((outcome.is_cancelled(), outcome.failures()), (true, 0));
}
