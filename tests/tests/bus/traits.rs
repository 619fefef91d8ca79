//! Handlers of a trait.

use std::any::Any;

use event_registry::prelude::*;
use event_tests::{failures, quiet_panic};

trait Named {
    fn name(&mut self) -> &mut String;
    fn is_long(&self) -> bool;
}

#[derive(Event)]
#[event(implements = dyn Named)]
struct Borrowing<'a, T>(&'a mut String, T);

impl<T> Named for Borrowing<'_, T> {
    fn name(&mut self) -> &mut String {
        self.0
    }

    fn is_long(&self) -> bool {
        self.0.len() > 1
    }
}

fn is_long(event: &dyn Named) -> bool {
    event.is_long()
}

#[test]
fn a_generic_event_that_borrows_reaches_a_filtered_handler_of_its_trait() {
    struct Shout(usize);
    #[listener]
    impl Shout {
        #[event_handler(filter = is_long)]
        fn shout(&mut self, event: &mut dyn Named) {
            self.0 += 1;
            event.name().push_str(&"!".repeat(self.0));
        }
    }
    let (bus, mut names) = (EventBus::new(), ["a".to_owned(), "bb".to_owned(), "cc".to_owned()]);
    bus.register(Shout(0)).unwrap();
    assert!(bus.has_listeners::<Borrowing<u16>>());
    names.iter_mut().for_each(|name| drop(bus.fire(&mut Borrowing(name, 0_u8))));
    assert_eq!(names, ["a", "bb!", "cc!!"]);
}

trait PlayerEvent: Any + Send {}

#[derive(Event, Cancellable, Default)]
#[event(implements = dyn PlayerEvent)]
struct Move {
    steps: u32,
    cancelled: bool,
}

#[derive(Event)]
#[event(implements = dyn PlayerEvent)]
struct Quit;

impl PlayerEvent for Move {}
impl PlayerEvent for Quit {}

#[test]
fn an_async_handler_gets_at_the_concrete_event() {
    struct Counter;
    #[listener]
    impl Counter {
        #[event_handler]
        async fn count(event: &mut dyn PlayerEvent) {
            tokio::task::yield_now().await;
            (event as &mut dyn Any).downcast_mut::<Move>().into_iter().for_each(|event| event.steps += 1);
        }
    }
    let (bus, mut event) = (EventBus::new(), Move::default());
    bus.register(Counter).unwrap();
    pollster::block_on(bus.fire_async(&mut event));
    assert_eq!((event.steps, pollster::block_on(bus.fire_async(&mut Quit)).failures()), (1, 0));
}

#[test]
fn a_failing_guard_of_a_trait_cancels_the_events_that_can_be() {
    struct Guard;
    #[listener(cancel_on_failure)]
    impl Guard {
        #[event_handler(ignore_cancelled)]
        fn check(_: &dyn PlayerEvent) {
            quiet_panic("broken")
        }
    }
    let bus = EventBus::new();
    let log = failures(&bus);
    bus.register(Guard).unwrap();
    assert!(bus.fire(&mut Move::default()).is_cancelled() && !bus.fire(&mut Quit).is_cancelled());
    assert!(bus.fire(&mut Move { steps: 0, cancelled: true }).is_cancelled());
    assert_eq!(log.take().len(), 2);
}

#[test]
fn a_traits_handler_may_only_have_a_target_that_one_of_its_events_has() {
    #[derive(Event)]
    struct Ride(#[event(target)] u32, #[event(parent)] Move);
    struct Stop;
    #[listener]
    impl Stop {
        #[event_handler]
        fn stop(_: &dyn PlayerEvent) -> Flow {
            Flow::Stop
        }
    }
    let bus = EventBus::new();
    assert!(bus.register_for(7_i32, Stop).unwrap_err().to_string().contains("no target of type `i32`"));
    bus.register_for(7_u32, Stop).unwrap();
    assert_eq!([7, 8].map(|rider| bus.fire(&mut Ride(rider, Move::default())).is_stopped()), [true, false]);
}
