//! What has to hold on every transport.

use event_broker::{BrokerError, Envelope, MemoryBroker, Message, Options, Transport};
use event_registry::Context;

use crate::{Node, Number, PATIENCE, number, numbers, options, soon};

pub async fn every_node_gets_each_event_once_in_order_of_its_key_and_without_echo<T: Transport>(
    connect: impl Fn() -> T,
) {
    let options = options();
    let (mut a, mut b, mut c) = tokio::join!(
        Node::new("a", &options, connect()),
        Node::new("b", &options, connect()),
        Node::new("c", &options, connect())
    );
    a.bus.fire(&mut Number { cancelled: true, ..number(5) });
    a.fire(1_000..3_000);
    let mut expected: Vec<u64> = (1_000..3_000).collect();
    expected.sort_by_key(|value| value % 10);
    for node in [&mut b, &mut c] {
        let mut heard = node.hear(2_000).await;
        heard.sort_by_key(|value| value % 10);
        assert!(heard == expected);
    }
    // Had `b` sent on what it got, or `a` heard itself, that would come before these, in one key or another.
    b.fire(0..10);
    for node in [&mut a, &mut c] {
        assert!(node.hear(10).await.iter().all(|value| *value < 10));
    }
}

pub async fn one_node_of_a_group_gets_each_event_and_a_node_catches_up_after_a_restart<T: Transport>(
    connect: impl Fn() -> T,
) {
    let options = options();
    let worker = |name| {
        Node::with(name, &options, |bridge| bridge.broker("main", connect()).receive_in_group("workers", numbers()))
    };
    let (mut a, mut b, mut away) = (worker("a"), worker("b"), Node::new("away", &options, connect()).await);
    soon(async { tokio::join!(a.bridge.ready(), b.bridge.ready()) }).await;
    // Tansu never forms a group again whose first member left in the middle of joining.
    soon(a.bridge.publish(&number(0), None)).await.unwrap();
    assert_eq!(away.hear(1).await, [0]);
    assert!(away.bridge.close(PATIENCE).await.is_empty());
    for value in 1..50 {
        soon(a.bridge.publish(&number(value), Some(&value.to_string()))).await.unwrap();
    }
    let mut heard = Vec::new();
    while !(0..50).all(|value| heard.contains(&value)) {
        heard.extend(
            soon(async {
                tokio::select! { value = a.heard.recv() => value, value = b.heard.recv() => value }
            })
            .await,
        );
    }
    assert_eq!(heard.len(), 50);
    let mut missed = Node::new("away", &options, connect()).await.hear(49).await;
    missed.sort();
    assert!(missed.into_iter().eq(1..50));
}

/// Returns the topic, and the bodies that are expected among its dead letters.
pub async fn bad_messages_are_put_aside_and_duplicates_dropped<T: Transport>(
    connect: impl Fn() -> T,
) -> (String, [Vec<u8>; 4]) {
    let mut options = options();
    options.message_bytes = 2_000;
    let mut node = Node::new("a", &options, connect()).await;
    let json = |event: &Number| Envelope::new("outside", event).unwrap().to_json();
    let (good, large) = (json(&number(1)), json(&Number { padding: "x".repeat(2_000), ..number(7) }));
    let bad = [
        b"\xffnot json".to_vec(),
        large.into_bytes(),
        json(&number(666)).into_bytes(),
        json(&number(8)).replace(":8,", ":\"8\",").into_bytes(),
    ];
    let other = json(&number(9)).replace("test:number", "test:unheard-of");
    let bodies = bad.iter().cloned().chain([other, good.clone(), good, json(&number(2))].map(String::into_bytes));
    let keyed = |body| {
        let mut message = Message::new(body);
        message.key = Some("one".into());
        message
    };
    soon(connect().publish(&options.topic, &bodies.map(keyed).collect::<Vec<_>>())).await.unwrap();
    assert_eq!(node.hear(2).await, [1, 2]);
    for reason in ["no CloudEvent", "the limit is 2000", "failed in each of 3 attempts", "the payload does not fit"] {
        assert!(node.report("goes to").await.contains(reason), "{reason}");
    }
    (options.topic, bad)
}

pub async fn a_message_that_the_broker_refuses_does_not_block_the_rest<T: Transport>(connect: impl Fn() -> T) {
    let mut options = options();
    options.message_bytes = 4 << 20;
    let (a, mut b) = tokio::join!(Node::new("a", &options, connect()), Node::new("b", &options, connect()));
    let (huge, first, last) = (Number { padding: "x".repeat(2 << 20), ..number(0) }, number(1), number(2));
    let sends = async {
        tokio::join!(
            a.bridge.publish(&first, Some("k")),
            a.bridge.publish(&huge, Some("k")),
            a.bridge.publish(&last, Some("k"))
        )
    };
    assert!(matches!(soon(sends).await, (Ok(()), Err(BrokerError::Rejected(..)), Ok(()))));
    assert_eq!(b.hear(2).await, [1, 2]);
}

pub async fn an_event_whose_handlers_did_not_finish_is_delivered_again<T: Transport>(
    options: &Options,
    connect: impl Fn() -> T,
) {
    let (entered, mut inside) = tokio::sync::mpsc::channel(1);
    let a = Node::with("a", options, |bridge| bridge.broker("main", connect()));
    let b = Node::new("b", options, connect()).await;
    let hang = async move |_: &Number, _: &Context| {
        entered.send(()).await.unwrap();
        std::future::pending::<()>().await;
    };
    b.bus.on::<Number>().observe_async(hang).unwrap();
    a.fire([1]);
    soon(inside.recv()).await;
    drop(b);
    assert_eq!(Node::new("b", options, connect()).await.hear(1).await, [1]);
}

pub async fn a_redrive_reaches_only_the_node_that_failed<T: Transport>(connect: impl Fn() -> T) {
    let mut options = options();
    (options.topic, options.duplicate_window, options.attempts) = (format!("com.example.{}", options.topic), 0, 1);
    let (mut sick, mut well) =
        tokio::join!(Node::new("sick", &options, connect()), Node::new("well", &options, connect()));
    let outage =
        sick.bus.on::<Number>().observe(|number| if number.value < 10 { Err("no database") } else { Ok(()) }).unwrap();
    let sender = Node::with("sender", &options, |bridge| bridge.broker("main", connect()));
    sender.fire([1, 2, 666]);
    for _ in 0..3 {
        sick.report("goes to").await;
    }
    well.report("goes to").await;
    assert_eq!((sick.hear(2).await.len(), well.hear(2).await.len()), (2, 2));
    sick.bus.unregister(outage);
    // The cursed one is a letter of each node's, and comes back.
    assert_eq!(soon(sender.bridge.redrive()).await, Ok(4));
    let mut again = sick.hear(2).await;
    again.sort();
    sender.fire([11, 12]);
    assert!(again == [1, 2] && well.hear(2).await.iter().all(|value| *value > 10));
    assert_eq!(soon(sender.bridge.redrive()).await, Ok(2));
}

pub async fn a_group_that_starts_at_the_end_misses_nothing_once_ready<T: Transport>(
    options: &Options,
    connect: impl Fn() -> T,
) {
    let sender = Node::with("sender", options, |bridge| bridge.broker("main", connect()));
    soon(sender.bridge.publish(&number(1), Some("k"))).await.unwrap();
    let mut node = Node::new("a", options, connect()).await;
    soon(sender.bridge.publish(&number(2), Some("k"))).await.unwrap();
    assert_eq!(node.hear(1).await, [2]);
}

#[tokio::test(start_paused = true)]
async fn it_holds_in_memory() {
    let broker = MemoryBroker::new();
    every_node_gets_each_event_once_in_order_of_its_key_and_without_echo(|| broker.clone()).await;
    one_node_of_a_group_gets_each_event_and_a_node_catches_up_after_a_restart(|| broker.clone()).await;
    an_event_whose_handlers_did_not_finish_is_delivered_again(&options(), || broker.clone()).await;
    a_redrive_reaches_only_the_node_that_failed(|| broker.clone()).await;
    assert_eq!(broker.take_dead_letters().len(), 2);
    let (_, bodies) = bad_messages_are_put_aside_and_duplicates_dropped(|| broker.clone()).await;
    assert!(broker.take_dead_letters().into_iter().map(|letter| letter.body).eq(bodies));
    a_message_that_the_broker_refuses_does_not_block_the_rest(|| broker.clone()).await;
    assert!(broker.take_dead_letters()[0].reason.as_ref().unwrap().ends_with("so this is the start)"));
}
