//! Pausing and resuming listeners.

use std::pin::pin;

use event_registry::Skip;
use event_registry::prelude::*;
use pollster::block_on;
use tokio::task::yield_now;

use crate::asynchronous::poll;
use crate::{Child, Other, Ping, seen, sign};

#[test]
fn a_paused_listener_is_skipped_keeps_its_place_and_shows_as_paused() {
    let bus = EventBus::new();
    let [_, b, _] = ["a", "b", "c"].map(|name| bus.on::<Ping>().name(name).handle(sign(name)).unwrap());
    assert!(bus.pause(b) && bus.pause(b));
    let (explanation, trace) = (bus.explain::<Ping>(), bus.fire_traced(&mut Ping::default()));
    // Lists that are made meanwhile have to know of it too.
    bus.on::<Child>().handle(|child| child.ping.seen.push("child")).unwrap();
    let mut child = Child::default();
    bus.fire(&mut child);
    assert_eq!((seen(&bus), child.ping.seen), (vec!["a", "c"], vec!["a", "c", "child"]));

    assert!(bus.resume(b));
    assert_eq!(seen(&bus), ["a", "b", "c"]);
    assert!(trace.steps.iter().map(|step| step.skipped).eq([None, Some(Skip::Paused), None]));
    assert!(explanation.to_string().lines().skip(2).map(|line| line.contains("paused")).eq([false, true, false]));
    assert!(trace.to_string().contains("skipped: paused") && !bus.explain::<Ping>().to_string().contains("paused"));
    assert!(bus.unregister(b) && !bus.pause(b) && !bus.resume(b));
}

#[test]
fn a_listener_can_be_paused_before_its_batch_is_committed() {
    let bus = EventBus::new();
    let batch = bus.batch();
    let id = batch.on::<Ping>().handle(sign("late")).unwrap();
    assert!(bus.pause(id));
    batch.commit().unwrap();
    assert!(seen(&bus).is_empty() && bus.resume(id) && seen(&bus) == ["late"]);
}

#[test]
fn a_fire_that_waits_for_a_listeners_lock_sees_that_it_was_paused() {
    struct Slow;
    #[listener]
    impl Slow {
        #[event_handler]
        async fn hold(&mut self, _: &Other) {
            yield_now().await;
        }

        #[event_handler]
        fn sign(&mut self, ping: &mut Ping) {
            ping.seen.push("slow");
        }
    }
    let (bus, mut other, mut ping) = (EventBus::new(), Other, Ping::default());
    let id = bus.register(Slow).unwrap();
    {
        let (mut holder, mut waiter) = (pin!(bus.fire_async(&mut other)), pin!(bus.fire_async(&mut ping)));
        assert!(poll(holder.as_mut()).is_pending() && poll(waiter.as_mut()).is_pending());
        // The waiting fire now has an older list.
        bus.on::<Ping>().handle(sign("new")).unwrap();
        bus.pause(id);
        assert_eq!((block_on(holder).failures(), block_on(waiter).failures()), (0, 0));
    }
    assert!(ping.seen.is_empty());
}
