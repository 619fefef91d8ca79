//! A bus that lets panics reach whoever fired.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use event_registry::FailureKind;
use event_registry::prelude::*;
use event_tests::failures;
use pollster::block_on;
use tokio::task::yield_now;

use crate::{Other, Ping, kinds, seen, sign};

#[derive(Debug, PartialEq)]
struct Payload(u8);

fn throw(number: u8) {
    resume_unwind(Box::new(Payload(number)));
}

fn payload<R>(fire: impl FnOnce() -> R) -> Option<u8> {
    catch_unwind(AssertUnwindSafe(fire)).err().map(|payload| payload.downcast::<Payload>().unwrap().0)
}

fn strict() -> EventBus {
    let bus = EventBus::new();
    bus.set_catch_panics(false);
    bus
}

#[test]
fn a_panic_ends_every_kind_of_fire_with_its_payload_and_the_bus_stays_usable() {
    struct Locked;
    #[listener]
    impl Locked {
        #[event_handler]
        fn run(&mut self, _: &Ping) {
            throw(7);
        }
    }
    let handlers: [fn(&EventBus) -> _; 4] = [
        |bus| bus.on::<Ping>().observe(|_| throw(7)),
        |bus| bus.register(Locked),
        |bus| bus.on::<Ping>().filter(|_| (throw(7), true).1).observe(|_| ()),
        |bus| bus.on::<Ping>().observe_with(|_, cx| drop(cx.bus().fire(&mut Other))),
    ];
    let fires: [fn(&EventBus, &mut Ping); 3] = [
        |bus, ping| drop(bus.fire(ping)),
        |bus, ping| drop(bus.fire_traced(ping)),
        |bus, ping| drop(block_on(bus.fire_async(ping))),
    ];
    for register in handlers {
        let bus = strict();
        bus.on::<Other>().observe_outcome(|_, _, _| throw(7)).unwrap();
        bus.on::<Ping>().priority(Priority::Low).handle(sign("early")).unwrap();
        bus.on::<Ping>().priority(Priority::High).handle(sign("late")).unwrap();
        let (id, failed) = (register(&bus).unwrap(), failures(&bus));
        // More rounds than fires may nest, or a thread has hazard blocks.
        for fire in fires.iter().cycle().take(300) {
            let mut ping = Ping::default();
            assert_eq!((payload(|| fire(&bus, &mut ping)), ping.seen), (Some(7), vec!["early"]));
        }
        bus.unregister(id);
        assert_eq!((seen(&bus), kinds(&failed)), (vec!["early", "late"], vec![]));
    }
}

#[test]
fn a_panic_after_an_await_frees_the_locks_of_its_whole_group() {
    struct Waits;
    #[listener]
    impl Waits {
        #[event_handler(concurrent)]
        async fn wait(&mut self, _: &Ping) {
            std::future::pending::<()>().await;
        }
    }
    let bus = strict();
    let id = bus.register(Waits).unwrap();
    let breaks = async |_: &Ping, _: &Context| {
        yield_now().await;
        throw(1);
    };
    bus.on::<Ping>().concurrent(true).observe_async(breaks).unwrap();
    let mut ping = Ping::default();
    let mut fire = Box::pin(bus.fire_async(&mut ping));
    assert_eq!(payload(|| block_on(&mut fire)), Some(1));
    assert_eq!(bus.with_listener_mut(id, |_: &mut Waits| 2), Ok(2));
}

#[test]
fn errors_and_a_detached_handlers_panic_are_still_reported() {
    let bus = strict();
    let failed = failures(&bus);
    bus.set_spawner(event_registry::Job::run);
    bus.on::<Ping>().observe(|_| Err::<(), _>("no")).unwrap();
    bus.on::<Ping>().observe_detached(|_| throw(1)).unwrap();
    assert_eq!(bus.fire(&mut Ping::default()).failures(), 1);
    assert!(matches!(kinds(&failed)[..], [FailureKind::Error(_), FailureKind::Panic(_)]));
    bus.on::<Other>().observe(|_| throw(1)).unwrap();
    bus.set_catch_panics(true);
    assert_eq!(bus.fire(&mut Other).failures(), 1);
}
