//! The order of one key while members are closed, killed and restarted during a backlog.

use std::collections::BTreeSet;
use std::task::Poll;
use std::time::Duration;

use event_broker::{Bridge, Kafka, MemoryBroker, Options, Transport};
use event_registry::prelude::*;
use rdkafka::mocking::MockCluster;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use crate::real::{RABBITMQ_UP, TANSU_UP, kafka, rabbitmq};
use crate::{Node, Number, PATIENCE, number, numbers, options, soon};

/// The members of one group, which note what they fire in one list.
struct Group<F> {
    connect: F,
    options: Options,
    members: Vec<Bridge>,
    note: UnboundedSender<u64>,
    notes: UnboundedReceiver<u64>,
    /// Each number where it was first fired. A number may come again, as delivery is at least once.
    order: Vec<u64>,
    seen: BTreeSet<u64>,
}

impl<T: Transport, F: Fn() -> T> Group<F> {
    async fn with_backlog(options: Options, members: usize, events: u64, connect: F) -> Self {
        let (note, notes) = unbounded_channel();
        let mut group =
            Self { connect, options, members: Vec::new(), note, notes, order: Vec::new(), seen: BTreeSet::new() };
        group.members = (0..members).map(|_| group.start()).collect();
        for member in &group.members {
            soon(member.ready()).await;
        }
        let sender = Node::with("sender", &group.options, |bridge| bridge.broker("main", (group.connect)()));
        let sends = (0..events).map(|value| sender.bridge.publish(&number(value), Some("one key")));
        soon(futures_util::future::try_join_all(sends)).await.unwrap();
        group
    }

    fn start(&self) -> Bridge {
        let (bus, note) = (EventBus::new(), self.note.clone());
        let slowly = async move |number: &Number, _: &Context| {
            tokio::time::sleep(Duration::from_millis(1)).await;
            _ = note.send(number.value);
        };
        bus.on::<Number>().observe_async(slowly).unwrap();
        let bridge = Bridge::builder(&bus, "member").options(self.options.clone()).broker("main", (self.connect)());
        bridge.receive_in_group("workers", numbers()).start().unwrap()
    }

    async fn run_until(&mut self, count: usize) {
        while self.order.len() < count || !self.notes.is_empty() {
            let value = soon(self.notes.recv()).await.unwrap();
            if self.seen.insert(value) {
                self.order.push(value);
            }
        }
    }

    /// How many were fired after a later one.
    fn late(&self) -> usize {
        let mut highest = 0;
        self.order
            .iter()
            .filter(|value| {
                highest = highest.max(**value);
                **value < highest
            })
            .count()
    }
}

/// Stops and restarts members at random. Returns how many events came late, and how many members were killed.
async fn shake<T: Transport>(
    options: Options,
    members: usize,
    stops: usize,
    may_kill: bool,
    connect: impl Fn() -> T,
) -> (usize, usize) {
    const EVENTS: usize = 1_500;
    let (mut random, mut kills) = (fastrand::Rng::with_seed(7 + members as u64), 0);
    let mut group = Group::with_backlog(options, members, EVENTS as u64, connect).await;
    for _ in 0..stops {
        group.run_until(EVENTS.min(group.order.len() + random.usize(1..100))).await;
        let member = group.members.swap_remove(random.usize(..members));
        if may_kill && random.bool() {
            kills += 1;
            drop(member);
        } else {
            assert!(member.close(PATIENCE).await.is_empty());
        }
        group.members.push(group.start());
    }
    group.run_until(EVENTS).await;
    (group.late(), kills)
}

#[tokio::test(start_paused = true)]
async fn the_order_holds_in_memory() {
    let broker = MemoryBroker::new();
    for members in 1..=3 {
        assert_eq!(shake(options(), members, 20, true, || broker.clone()).await.0, 0);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_order_holds_on_the_mock_cluster() {
    let (cluster, options) = (MockCluster::new(1).unwrap(), options());
    cluster.create_topic(&options.topic, 2, 1).unwrap();
    let connect = || {
        Kafka::new(&cluster.bootstrap_servers()).set("session.timeout.ms", "3000").set("heartbeat.interval.ms", "300")
    };
    assert_eq!(shake(options, 2, 4, true, connect).await.0, 0);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs scripts/brokers"]
async fn the_order_holds_on_tansu() {
    let _up = TANSU_UP.read().await;
    assert_eq!(shake(options(), 1, 3, true, kafka).await.0, 0);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs scripts/brokers"]
async fn the_order_holds_on_classic_queues() {
    let _up = RABBITMQ_UP.read().await;
    let runs = [1, 2, 3].map(|members| shake(options(), members, 10, true, rabbitmq));
    assert!(futures_util::future::join_all(runs).await.iter().all(|(late, kills)| *late == 0 && *kills > 0));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs scripts/brokers"]
async fn the_order_holds_on_quorum_queues_except_for_one_event_at_a_kill() {
    let (_up, connect) = (RABBITMQ_UP.read().await, || rabbitmq().quorum());
    let (alone, pair, killed, singly) = tokio::join!(
        shake(options(), 1, 10, false, connect),
        shake(options(), 2, 10, false, connect),
        shake(options(), 2, 10, true, connect),
        shake(options(), 2, 10, true, || connect().prefetch(1)),
    );
    assert_eq!((alone.0, pair.0, singly.0), (0, 0, 0));
    assert!(killed.0 < killed.1, "{killed:?}");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs scripts/brokers"]
async fn a_standby_starts_only_when_the_active_member_has_handed_everything_back() {
    let _up = RABBITMQ_UP.read().await;
    let hand_over = async |quorum: bool, closed: usize| {
        let connect = || if quorum { rabbitmq().quorum() } else { rabbitmq() };
        let mut group = Group::with_backlog(options(), 2, 1_500, connect).await;
        group.run_until(300).await;
        assert!(group.members.remove(closed).close(PATIENCE).await.is_empty());
        group.run_until(1_500).await;
        assert_eq!(group.late(), 0, "quorum: {quorum}");
    };
    tokio::join!(hand_over(false, 0), hand_over(false, 1), hand_over(true, 0), hand_over(true, 1));
}

#[tokio::test]
#[ignore = "needs scripts/brokers"]
async fn a_member_that_is_dropped_at_any_step_of_joining_leaves_no_consumer_behind() {
    let (_up, options, transport) = (RABBITMQ_UP.read().await, options(), rabbitmq());
    for steps in 1.. {
        let (mut joining, mut polls) = (transport.subscribe(&options.topic, "group.workers"), 0);
        let has_joined = std::future::poll_fn(|cx| {
            polls += 1;
            let is_ready = joining.as_mut().poll(cx).is_ready();
            if is_ready || polls == steps { Poll::Ready(is_ready) } else { Poll::Pending }
        });
        if soon(has_joined).await {
            break;
        }
    }
    Group::with_backlog(options, 1, 10, rabbitmq).await.run_until(10).await;
}
