//! A fire that races a batch runs exactly one version of it, and all of that version.

use std::pin::pin;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use event_registry::Batch;
use event_registry::prelude::*;
use event_tests::{Drops, in_own_process};
use tokio::task::yield_now;

use crate::asynchronous::poll;
use crate::{Child, Ping, seen, sign};

fn committed(batch: Batch, name: &'static str) -> Batch {
    batch.on::<Ping>().handle(sign(name)).unwrap();
    batch.commit().unwrap();
    batch
}

/// Runs `body` while a fire is suspended before the handlers of `Ping`, and returns who then signed it.
fn while_suspended(bus: &EventBus, body: impl FnOnce()) -> Vec<&'static str> {
    let pause = bus.on::<Child>().priority(Priority::Lowest).observe_async(async |_, _| yield_now().await).unwrap();
    let mut child = Child::default();
    {
        let mut fire = pin!(bus.fire_async(&mut child));
        assert!(poll(fire.as_mut()).is_pending());
        body();
        assert!(poll(fire).is_ready());
    }
    bus.unregister(pause);
    child.ping.seen
}

#[test]
fn a_suspended_fire_runs_the_version_that_it_started_with() {
    let (bus, drops) = (EventBus::new(), Drops::default());
    let (first, token) = (committed(bus.batch(), "first"), drops.token());
    first.on::<Ping>().observe(move |_| token.hold()).unwrap();
    let signed = while_suspended(&bus, || {
        let _third = committed(committed(first.replacement(), "second").replacement(), "third");
        assert_eq!((first.close(), seen(&bus), drops.count()), (0, vec!["third"], 0));
    });
    assert_eq!((signed, drops.count()), (vec!["first"], 1));
}

#[test]
fn a_handler_may_replace_a_batch_that_its_own_fire_has_yet_to_reach() {
    let bus = EventBus::new();
    let old = committed(bus.batch(), "old");
    bus.on::<Ping>().priority(Priority::Low).observe_once(move |_| drop(committed(old.replacement(), "new"))).unwrap();
    assert_eq!((seen(&bus), seen(&bus)), (vec!["old"], vec!["new"]));
}

#[test]
fn removing_the_new_version_stops_the_old_one_too() {
    let removals: [fn(&Batch) -> usize; 4] = [
        Batch::close,
        |batch| batch.bus().unregister_owner("shop"),
        |batch| batch.bus().unregister_event::<Ping>(),
        |batch| batch.bus().unregister_all() - 1,
    ];
    for remove in removals {
        let bus = EventBus::new();
        let old = committed(bus.batch().owner("shop"), "old");
        assert_eq!(while_suspended(&bus, || assert_eq!(remove(&committed(old.replacement(), "new")), 1)), [""; 0]);
    }
}

#[derive(Event)]
struct Base(u32);
#[derive(Event)]
struct Derived<const N: u8>(#[event(parent)] Base);

/// Fires `Derived` on another thread, at each bus in turn while `change` changes that bus.
fn race(buses: &[EventBus], change: impl Fn(usize), allowed: &[u32]) {
    let (current, seen, done) = (AtomicUsize::new(0), AtomicUsize::new(usize::MAX), AtomicBool::new(false));
    std::thread::scope(|scope| {
        let reader = scope.spawn(|| {
            while !done.load(SeqCst) {
                let (index, mut event) = (current.load(SeqCst), Derived::<0>(Base(0)));
                buses[index].fire(&mut event);
                assert!(allowed.contains(&event.0.0), "a fire added up to {}", event.0.0);
                seen.store(index, SeqCst);
            }
        });
        for index in 0..buses.len() {
            current.store(index, SeqCst);
            while seen.load(SeqCst) != index && !reader.is_finished() {
                std::thread::yield_now();
            }
            change(index);
        }
        done.store(true, SeqCst);
    });
}

#[test]
fn a_racing_fire_sees_all_of_a_batch_or_none_across_parent_and_child() {
    let buses: Vec<EventBus> = (0..500).map(|_| EventBus::new()).collect();
    let commit = |index: usize| {
        let batch = buses[index].batch();
        batch.on::<Base>().handle(|base| base.0 += 1).unwrap();
        batch.on::<Derived<0>>().handle(|derived| derived.0.0 += 10).unwrap();
        batch.commit().unwrap();
    };
    race(&buses, commit, &[0, 11]);
}

#[test]
fn a_racing_fire_runs_one_version_when_a_guard_moves_from_parent_to_child() {
    let buses: Vec<EventBus> = (0..500).map(|_| EventBus::new()).collect();
    let install = |bus: &EventBus| {
        let batch = bus.batch();
        (0..20).for_each(|_| drop(batch.on::<Base>().handle(|base| base.0 += 1)));
        batch.commit().unwrap();
        batch
    };
    let old: Vec<Batch> = buses.iter().map(install).collect();
    let replace = |index: usize| {
        let batch = old[index].replacement();
        batch.on::<Derived<0>>().handle(|derived| derived.0.0 += 100).unwrap();
        batch.commit().unwrap();
    };
    race(&buses, replace, &[20, 100]);
}

#[test]
fn with_no_fire_running_unregister_drops_the_listener_whatever_other_threads_change() {
    // Another test's fire could hold on to one of these lists for a moment; see `Hazards::retire`.
    in_own_process(|| {
        let bus = EventBus::new();
        // A thread that has fired makes each change wait for the barrier, which widens the race.
        seen(&bus);
        let churn = || {
            let drops = Drops::default();
            for round in 1..=3_000 {
                let token = drops.token();
                bus.unregister(bus.on::<Ping>().observe(move |_| token.hold()).unwrap());
                assert_eq!(drops.count(), round);
            }
        };
        std::thread::scope(|scope| (0..3).for_each(|_| drop(scope.spawn(churn))));
    });
}
