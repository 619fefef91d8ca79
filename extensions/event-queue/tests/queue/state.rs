//! Events that have state.

use std::time::Duration;

use event_queue::{Budget, EventQueue, Refusal};
use event_registry::prelude::*;
use event_tests::failures;

#[derive(Event)]
#[event(state = Vec<u32>)]
struct Place(u32);

#[derive(Event)]
struct Plain;

fn queue(capacity: usize) -> EventQueue {
    let bus = EventBus::new();
    bus.on::<Place>().state_mut().observe(|place, world, _| world.push(place.0)).unwrap();
    EventQueue::new(&bus, capacity)
}

#[test]
fn a_drain_without_the_state_says_so_once_and_keeps_the_events_their_room_and_their_order() {
    let (queue, mut world) = (queue(4), Vec::<u32>::new());
    let log = failures(queue.bus());
    queue.keyed("a").try_post(Place(1)).unwrap();
    queue.keyed("a").try_post(Plain).unwrap();
    queue.try_post(Place(2)).unwrap();
    queue.try_post(Plain).unwrap();
    assert_eq!((queue.drain(Budget::all()), queue.drain_with(&mut "other", Budget::all()), queue.len()), (1, 0, 3));
    assert!(matches!(&log.take()[..], [only] if only.to_string().contains("drain_with")));
    queue.try_post(Place(3)).unwrap();
    assert_eq!(queue.try_post(Plain).unwrap_err().reason, Refusal::Full);
    queue.post_after(Duration::ZERO, Place(4)).unwrap();
    assert_eq!((queue.drain_with(&mut world, Budget::all()), queue.len()), (5, 0));
    assert_eq!(world, [1, 2, 3, 4]);
}

#[tokio::test]
async fn workers_hand_back_what_they_had_no_state_for() {
    let queue = queue(4);
    let log = failures(queue.bus());
    queue.try_post(Place(1)).unwrap();
    let left = queue.spawn_workers(2).finish().await;
    assert!(left.into_iter().map(|left| left.downcast::<Place>().unwrap().0).eq([1]));
    assert_eq!(log.take().len(), 1);
}
