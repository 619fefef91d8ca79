//! The bridge's own logic.

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use event_broker::{
    Bridge, BrokerError, Envelope, Kafka, MemoryBroker, Message, RabbitMq, Subscription, Transport, TransportError,
};
use event_journal::{Journal, Query};
use event_registry::prelude::*;
use futures_util::future::BoxFuture;

use crate::{Node, Number, PATIENCE, number, numbers, options, soon};

#[tokio::test(start_paused = true)]
async fn an_event_goes_to_one_broker_or_all_and_arrives_once() {
    let (options, east, west) = (options(), MemoryBroker::new(), MemoryBroker::new());
    let both = |name| {
        Node::with(name, &options, |bridge| {
            bridge.broker("east", east.clone()).broker("west", west.clone()).receive(numbers())
        })
    };
    let (a, mut b, mut westerner) = (both("a"), both("b"), Node::new("w", &options, west.clone()).await);
    b.bridge.ready().await;
    a.bridge.publish_to("east", &number(1), None).await.unwrap();
    a.bridge.publish(&number(2), None).await.unwrap();
    a.bridge.forward_if::<Number>(|_| true, |_| None).unwrap();
    a.bus.fire(&mut Number { cancelled: true, ..number(3) });
    assert_eq!((b.hear(3).await, westerner.hear(2).await), (vec![1, 2, 3], vec![2, 3]));
    assert_eq!(a.bridge.publish_to("north", &number(0), None).await, Err(BrokerError::UnknownBroker("north".into())));
    assert!(matches!(
        a.bridge.publish(&Number { padding: "x".repeat(1 << 20), ..number(0) }, None).await,
        Err(BrokerError::TooLarge(..))
    ));
    assert!(b.bridge.close(PATIENCE).await.is_empty() && b.heard.try_recv().is_err());
}

#[tokio::test(start_paused = true)]
async fn while_a_broker_is_away_the_outbox_fills_refuses_and_is_then_sent_in_order() {
    let (mut options, broker) = (options(), MemoryBroker::new());
    options.outbox_events = 3;
    let (mut a, mut b) = (
        Node::with("a", &options, |bridge| bridge.broker("main", broker.clone())),
        Node::new("b", &options, broker.clone()).await,
    );
    broker.set_offline(true);
    a.fire(1..=3);
    assert_eq!(a.bus.fire(&mut number(9)).failures(), 1);
    a.report("outbox of broker `main` is full").await;
    let waiting = a.bridge.publish(&number(4), None);
    let recover = async {
        tokio::time::sleep(Duration::from_secs(60)).await;
        broker.set_offline(false);
    };
    tokio::join!(waiting, recover).0.unwrap();
    assert_eq!(b.hear(4).await, [1, 2, 3, 4]);
    assert!((10..25).contains(&a.reports.len()), "the pauses grow to 10 s, so 60 s took {} tries", a.reports.len());
}

#[tokio::test(start_paused = true)]
async fn a_transport_that_refuses_a_message_which_was_not_sent_loses_none() {
    struct Miscounting(MemoryBroker, AtomicU32);
    impl Transport for Miscounting {
        fn publish<'a>(&'a self, topic: &'a str, messages: &'a [Message]) -> BoxFuture<'a, Result<(), TransportError>> {
            match self.1.fetch_add(1, Ordering::Relaxed) {
                0 => Box::pin(async { Err(TransportError::NoRoom(vec![messages.len()])) }),
                _ => self.0.publish(topic, messages),
            }
        }

        fn subscribe<'a>(
            &'a self,
            topic: &'a str,
            group: &'a str,
        ) -> BoxFuture<'a, Result<Box<dyn Subscription>, TransportError>> {
            self.0.subscribe(topic, group)
        }
    }
    let (options, broker) = (options(), MemoryBroker::new());
    let a = Node::with("a", &options, |bridge| bridge.broker("main", Miscounting(broker.clone(), 0.into())));
    let mut b = Node::new("b", &options, broker).await;
    a.fire(1..=3);
    assert_eq!(b.hear(3).await, [1, 2, 3]);
}

#[tokio::test(start_paused = true)]
async fn closing_returns_what_was_not_confirmed_and_dropping_reports_it() {
    let (options, broker) = (options(), MemoryBroker::new());
    broker.set_offline(true);
    let [closed, mut dropped] =
        ["a", "b"].map(|name| Node::with(name, &options, |bridge| bridge.broker("main", broker.clone())));
    [&closed, &dropped].iter().for_each(|node| node.fire([7]));
    let unsent = closed.bridge.close(Duration::from_secs(5)).await;
    assert_eq!((unsent[0].0.as_str(), numbers().decode::<Number>(&unsent[0].1).unwrap().value), ("main", 7));
    drop(dropped.bridge);
    assert!(
        std::iter::from_fn(|| dropped.reports.try_recv().ok())
            .any(|report| report.contains("dropped with 1 unconfirmed"))
    );
}

#[tokio::test(start_paused = true)]
async fn an_outbox_is_bounded_in_bytes_too_and_has_room_again_once_it_is_sent() {
    let (mut options, broker) = (options(), MemoryBroker::new());
    options.outbox_bytes = 25_000;
    let mut a = Node::with("a", &options, |bridge| bridge.broker("main", broker.clone()));
    for _ in 0..2 {
        let large = |_| a.bus.fire(&mut Number { padding: "x".repeat(10_000), ..number(0) }).failures();
        assert_eq!([(); 3].map(large), [0, 0, 1]);
        a.report("outbox of broker `main` is full").await;
        soon(a.bridge.flush()).await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn a_duplicate_is_dropped_only_within_the_window() {
    let (mut options, broker) = (options(), MemoryBroker::new());
    options.duplicate_window = 2;
    let mut node = Node::new("a", &options, broker.clone()).await;
    let events = [0, 1, 2].map(|value| Message::new(Envelope::new("outside", &number(value)).unwrap().to_json()));
    broker.publish(&options.topic, &[0, 1, 0, 2, 1, 0].map(|index| events[index].clone())).await.unwrap();
    assert_eq!(node.hear(4).await, [0, 1, 2, 0]);
}

#[tokio::test]
async fn a_journal_as_the_outbox_survives_a_restart_and_a_replay_is_not_forwarded() {
    let (options, broker, folder) = (options(), MemoryBroker::new(), tempfile::tempdir().unwrap());
    let open = |name: &str| Journal::open(folder.path().join(name)).unwrap();
    let start = |journal: Journal| {
        Node::with("a", &options, |bridge| bridge.broker_with_outbox("main", broker.clone(), journal))
    };
    let (mut b, history) = (Node::new("b", &options, broker.clone()).await, open("history"));
    let _recording = history.recording(&b.bus).with::<Number>().unwrap();
    let mut a = start(open("outbox"));
    a.fire([1]);
    soon(a.bridge.flush()).await.unwrap();
    broker.set_offline(true);
    a.fire(2..=600);
    a.report("cannot publish").await;
    assert!(a.bridge.close(Duration::ZERO).await.is_empty());

    broker.set_offline(false);
    let outbox = open("outbox");
    let a = start(outbox.clone());
    assert!(b.hear(600).await.into_iter().eq(1..=600));
    assert!(b.bridge.close(PATIENCE).await.is_empty());
    history.flush().unwrap();
    assert_eq!(
        history.read(Query::all()).filter(|record| record.as_ref().unwrap().envelope.origin == "a").count(),
        600
    );
    history.replay(Query::all(), &a.bus, &numbers()).unwrap();
    soon(a.bridge.flush()).await.unwrap();
    assert_eq!((outbox.last_sequence(), outbox.read(Query::all()).count()), (600, 0));
    let misuse = Bridge::builder(&a.bus, "c").broker_with_outbox("main", broker, history).start();
    assert!(misuse.unwrap_err().to_string().contains("needs one of its own"));
}

#[cfg(unix)]
#[test]
fn an_outbox_on_a_full_disk_fails_its_callers_and_keeps_what_it_had() {
    let scenario = async {
        let (options, broker, folder) = (options(), MemoryBroker::new(), tempfile::tempdir().unwrap());
        let start = || {
            let journal = Journal::open(folder.path().join("outbox")).unwrap();
            let outbox = journal.clone();
            (Node::with("a", &options, |bridge| bridge.broker_with_outbox("main", broker.clone(), outbox)), journal)
        };
        let (mut b, (mut a, journal)) = (Node::new("b", &options, broker.clone()).await, start());
        a.fire([1]);
        journal.flush().unwrap();
        event_tests::limit_files(Some(0));
        assert!(matches!(soon(a.bridge.publish(&number(2), None)).await, Err(BrokerError::Outbox(..))));
        assert!(matches!(soon(a.bridge.flush()).await, Err(BrokerError::Outbox(..))));
        a.report("nothing more is sent").await;
        assert_eq!(a.bus.fire(&mut number(3)).failures(), 1);
        drop((a.bridge.close(PATIENCE).await, journal));

        event_tests::limit_files(None);
        let (a, _) = start();
        a.fire([4]);
        assert_eq!(b.hear(2).await, [1, 4]);
    };
    event_tests::in_own_process(|| {
        tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap().block_on(scenario)
    });
}

#[tokio::test(start_paused = true)]
async fn an_event_that_takes_several_attempts_is_recorded_once() {
    let (options, broker, folder) = (options(), MemoryBroker::new(), tempfile::tempdir().unwrap());
    let (a, mut b) = (Node::new("a", &options, broker.clone()).await, Node::new("b", &options, broker).await);
    let (journal, attempts) = (Journal::open(folder.path().join("history")).unwrap(), AtomicU32::new(0));
    let _recording = journal.recording(&b.bus).with::<Number>().unwrap();
    let flaky = move |_: &Number| if attempts.fetch_add(1, Ordering::SeqCst) < 2 { Err("not yet") } else { Ok(()) };
    b.bus.on::<Number>().observe(flaky).unwrap();
    a.fire([1]);
    assert_eq!((b.hear(3).await, journal.flush()), (vec![1, 1, 1], Ok(1)));
}

#[tokio::test(start_paused = true)]
async fn events_with_slow_handlers_are_acknowledged_one_by_one() {
    let (options, broker) = (options(), MemoryBroker::new());
    let (a, mut b) = (Node::new("a", &options, broker.clone()).await, Node::new("b", &options, broker.clone()).await);
    let slow = async |_: &Number, _: &Context| tokio::time::sleep(Duration::from_secs(2)).await;
    b.bus.on::<Number>().observe_async(slow).unwrap();
    a.fire(0..100);
    b.hear(10).await;
    drop(b);
    assert_eq!(Node::new("b", &options, broker).await.hear(1).await, [9]);
}

#[tokio::test]
async fn a_wrong_set_up_is_refused_and_no_secret_is_shown() {
    let named = |node: &str| Bridge::builder(&EventBus::new(), node).broker("main", MemoryBroker::new());
    for builder in [
        named("a.b"),
        named("a").receive_in_group("#", numbers()),
        named("a").broker("main", MemoryBroker::new()),
        named("a").receive(numbers()).receive(numbers()),
        Bridge::builder(&EventBus::new(), "a"),
    ] {
        assert!(builder.start().is_err());
    }
    let kafka = Kafka::new("127.0.0.1:1").set("sasl.password", "hunter2").set("security.protocol", "hunter2");
    let shown = [
        RabbitMq::new("http://user:hunter2@127.0.0.1").unwrap_err().to_string(),
        format!("{:?} {kafka:?}", RabbitMq::new("amqp://user:hunter2@127.0.0.1").unwrap()),
        kafka.publish("topic", &[]).await.unwrap_err().to_string(),
    ];
    assert!(
        shown.iter().all(|text| !text.contains("hunter2")) && shown[2].contains("`security.protocol`"),
        "{shown:?}"
    );
}
