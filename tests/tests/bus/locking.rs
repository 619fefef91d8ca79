//! Rule 9: which handlers take a lock, and what happens instead of a deadlock.

use std::sync::{Arc, Barrier};

use event_registry::prelude::*;
use event_registry::{AccessError, FailureKind};
use event_tests::{failures, quiet_panic};

use crate::{Other, Ping, kinds};

/// Runs a closure inside a handler.
#[derive(Event)]
struct Write<'a, const N: u8 = 0>(&'a dyn Fn());
#[derive(Event)]
struct Read<'a>(&'a dyn Fn());

#[derive(Default)]
struct Counter<const N: u8 = 0>(u64);

#[listener]
impl<const N: u8> Counter<N> {
    #[event_handler]
    fn write(&mut self, event: &Write<'_, N>) {
        self.0 += 1;
        event.0();
    }

    #[event_handler]
    fn read(&self, event: &Read<'_>) {
        event.0();
    }

    #[event_handler]
    fn stateless(ping: &mut Ping) {
        ping.cancel();
    }
}

fn write(bus: &EventBus, body: impl Fn()) -> usize {
    bus.fire(&mut Write::<0>(&body)).failures()
}

#[test]
fn rule_9_shared_handlers_run_on_two_threads_at_once() {
    struct Meeting(Barrier);
    #[listener]
    impl Meeting {
        #[event_handler]
        fn meet(&self, ping: &mut Ping) {
            ping.cancelled = self.0.wait().is_leader();
        }
    }
    let bus = EventBus::new();
    bus.register(Meeting(Barrier::new(2))).unwrap();
    let fire = || bus.fire(&mut Ping::default()).is_cancelled();
    std::thread::scope(|scope| {
        let other = scope.spawn(fire);
        assert_ne!(fire(), other.join().unwrap());
    });
}

#[test]
fn rule_9_exclusive_handlers_lose_no_update() {
    let bus = EventBus::new();
    let id = bus.register(Counter::<0>::default()).unwrap();
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                (0..5_000).for_each(|_| assert_eq!(write(&bus, || ()) + bus.fire(&mut Read(&|| ())).failures(), 0))
            });
        }
    });
    assert_eq!(bus.with_listener(id, |counter: &Counter| counter.0), Ok(20_000));
}

#[test]
fn rule_9_a_panic_does_not_poison_the_lock() {
    let bus = EventBus::new();
    let (id, _failed) = (bus.register(Counter::<0>::default()).unwrap(), failures(&bus));
    assert_eq!(write(&bus, || quiet_panic("boom")), 1);
    assert_eq!(write(&bus, || ()), 0);
    assert_eq!(bus.with_listener(id, |counter: &Counter| counter.0), Ok(2));
}

#[test]
fn rule_9_reentering_a_locked_listener_is_a_failure_unless_both_only_read() {
    let bus = EventBus::new();
    let (id, failed) = (bus.register(Counter::<0>::default()).unwrap(), failures(&bus));
    let read = |body: &dyn Fn()| bus.fire(&mut Read(body)).failures();
    assert_eq!(write(&bus, || assert_eq!(write(&bus, || ()), 1)), 0);
    assert_eq!(write(&bus, || assert_eq!(read(&|| ()), 1)), 0);
    assert_eq!(read(&|| assert_eq!(write(&bus, || ()), 1)), 0);
    assert_eq!(bus.with_listener_mut(id, |_: &mut Counter| write(&bus, || ())), Ok(1));
    assert_eq!(kinds(&failed), vec![FailureKind::Reentered; 4]);

    assert_eq!(read(&|| assert_eq!(read(&|| ()), 0)), 0);
    assert_eq!(write(&bus, || assert!(bus.fire(&mut Ping::default()).is_cancelled())), 0);
    let locked = Err(AccessError::Locked(FailureKind::Reentered));
    assert_eq!(write(&bus, || assert_eq!(bus.with_listener(id, |_: &Counter| ()), locked)), 0);
}

#[test]
fn rule_9_a_cycle_of_three_threads_over_three_buses_fails_one_call() {
    let buses = [(); 3].map(|()| EventBus::new());
    let logs = buses.each_ref().map(|bus| {
        bus.register(Counter::<0>::default()).unwrap();
        failures(bus)
    });
    let all_inside = Barrier::new(3);
    std::thread::scope(|scope| {
        for index in 0..3 {
            let (buses, all_inside) = (&buses, &all_inside);
            scope.spawn(move || {
                write(&buses[index], || {
                    all_inside.wait();
                    write(&buses[(index + 1) % 3], || ());
                })
            });
        }
    });
    assert_eq!(logs.iter().flat_map(kinds).collect::<Vec<_>>(), [FailureKind::Deadlock]);
}

#[test]
fn rule_9_nested_locks_taken_in_one_order_never_fail() {
    let bus = EventBus::new();
    let failed = failures(&bus);
    bus.register(Counter::<0>::default()).unwrap();
    let inner = bus.register(Counter::<1>::default()).unwrap();
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                for _ in 0..2_000 {
                    write(&bus, || drop(bus.fire(&mut Write::<1>(&|| ()))));
                    bus.fire(&mut Write::<1>(&|| ()));
                }
            });
        }
    });
    assert_eq!(kinds(&failed), []);
    assert_eq!(bus.with_listener(inner, |counter: &Counter<1>| counter.0), Ok(12_000));
}

#[test]
fn a_cfg_that_removes_the_only_exclusive_handler_removes_the_lock() {
    struct Mostly;
    #[listener]
    impl Mostly {
        #[cfg(any())]
        #[event_handler]
        fn gone(&mut self, _: &Missing) {}

        #[event_handler]
        fn stays(&self, _: &Other) {}
    }
    let bus = EventBus::new();
    bus.register_shared(Arc::new(Mostly)).unwrap();
    assert_eq!(bus.handler_count(), 1);
}
