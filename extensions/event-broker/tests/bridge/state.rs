//! Events that have state, through a broker and through a journal.

use std::time::Duration;

use event_broker::{Bridge, BridgeBuilder, Delivery, EventTypes, MemoryBroker};
use event_journal::{Journal, Query};
use event_queue::{Budget, EventQueue};
use event_registry::prelude::*;
use event_tests::failures;
use serde::{Deserialize, Serialize};

use crate::soon;

#[derive(Event, Serialize, Deserialize)]
#[event(name = "test:place", state = Vec<u32>)]
struct Place(u32);

fn places() -> EventTypes {
    EventTypes::new().with::<Place>()
}

fn bus() -> EventBus {
    let bus = EventBus::new();
    let place = |place: &Place, world: &mut Vec<u32>, cx: &Context| world.extend(cx.tag::<Delivery>().map(|_| place.0));
    bus.on::<Place>().state_mut().observe(place).unwrap();
    bus
}

fn receiver(bus: &EventBus, broker: &MemoryBroker) -> BridgeBuilder {
    Bridge::builder(bus, "b").broker("main", broker.clone()).receive(places())
}

#[tokio::test(start_paused = true)]
async fn received_events_reach_the_state_through_a_queue_and_outlast_one_that_ends() {
    let (bus, broker, mut world) = (bus(), MemoryBroker::new(), Vec::<u32>::new());
    let log = failures(&bus);
    assert!(receiver(&bus, &broker).start().unwrap_err().to_string().contains("give its bridge a queue"));

    let doomed = EventQueue::new(&bus, 64);
    let first = receiver(&bus, &broker).queue(&doomed).start().unwrap();
    soon(first.ready()).await;
    let sender = Bridge::builder(&EventBus::new(), "a").broker("main", broker.clone()).start().unwrap();
    for number in 0..100 {
        sender.publish(&Place(number), None).await.unwrap();
    }
    tokio::time::sleep(Duration::from_secs(1)).await;
    assert_eq!((doomed.len(), doomed.shutdown().len()), (1, 0));
    tokio::time::sleep(Duration::from_secs(1)).await;
    assert!(matches!(&log.take()[..], [only] if only.to_string().contains("queue has ended")));
    drop(first);

    let queue = EventQueue::new(&bus, 64);
    let _second = receiver(&bus, &broker).queue(&queue).start().unwrap();
    for _tick in 0..20 {
        tokio::time::sleep(Duration::from_millis(50)).await;
        queue.drain_with(&mut world, Budget::all());
    }
    assert!(world.into_iter().eq(0..100));
}

#[test]
fn a_replay_without_the_state_stops_and_its_cursor_loses_nothing() {
    let (folder, bus, mut world) = (tempfile::tempdir().unwrap(), bus(), Vec::<u32>::new());
    let journal = Journal::open(folder.path().join("journal")).unwrap();
    journal.append(&Place(7)).unwrap();
    let query = || Query::all().resuming("world");
    assert!(journal.replay(query(), &bus, &places()).unwrap_err().to_string().contains("replay_with"));
    assert!(journal.replay_with(&mut "other", query(), &bus, &places()).is_err());
    assert_eq!((journal.replay_with(&mut world, query(), &bus, &places()).unwrap().fired, world), (1, vec![7]));
}
