//! Which node gets what, and when.

use std::time::Duration;

use event_broker::{Delivery, Envelope, MemoryBroker, Message, Transport};
use event_registry::prelude::*;
use event_tests::Log;
use serde::{Deserialize, Serialize};

use crate::{Node, Number, number, numbers, options, soon};

#[derive(Event, Cancellable, Serialize, Deserialize)]
#[event(name = "com.example.number.prime")]
struct Prime {
    #[event(parent)]
    number: Number,
}

#[tokio::test(start_paused = true)]
async fn a_child_that_is_forwarded_beside_its_parent_reaches_the_receivers_of_either_once() {
    let (broker, options, primes) = (MemoryBroker::new(), options(), Log::default());
    let (sender, mut plain) =
        (Node::new("a", &options, broker.clone()).await, Node::new("b", &options, broker.clone()).await);
    let mut both =
        Node::with("c", &options, |bridge| bridge.broker("main", broker.clone()).receive(numbers().with::<Prime>()));
    let sink = primes.clone();
    both.bus.on::<Prime>().observe(move |prime| sink.push(prime.number.value)).unwrap();
    soon(both.bridge.ready()).await;
    for (value, is_wanted) in [(2, true), (3, false)] {
        sender.bridge.forward_if::<Prime>(move |_| is_wanted, |_| None).unwrap();
        sender.bus.fire(&mut Prime { number: number(value) });
    }
    sender.fire([4]);
    assert_eq!((plain.hear(3).await, both.hear(3).await, primes.take()), (vec![2, 3, 4], vec![2, 3, 4], vec![2]));
}

#[tokio::test(start_paused = true)]
async fn an_event_of_another_type_is_passed_over_whatever_it_holds() {
    let (broker, mut options) = (MemoryBroker::new(), options());
    options.message_bytes = 1_000;
    let mut node = Node::new("a", &options, broker.clone()).await;
    let large = format!(r#""data":"{}""#, "x".repeat(1_000));
    let rests = [
        r#""specversion":"0.3""#,
        r#""time":"soon","id":5"#,
        r#""data_base64":"AA==""#,
        r#""envelopeversion":9"#,
        &large,
    ];
    let mut messages: Vec<Message> =
        rests.iter().map(|rest| Message::new(format!(r#"{{{rest},"type":"other"}}"#))).collect();
    messages.push(Message::new(*b"\xff"));
    messages[5].headers = vec![("ce_specversion".into(), "1.0".into()), ("ce_type".into(), "other".into())];
    messages.push(Message::new(Envelope::new("outside", &number(1)).unwrap().to_json()));
    broker.publish(&options.topic, &messages).await.unwrap();
    assert_eq!((node.hear(1).await, broker.take_dead_letters()), (vec![1], vec![]));
}

#[tokio::test(start_paused = true)]
async fn binary_mode_is_read_under_every_prefix_and_a_dead_letter_keeps_its_headers() {
    let (broker, options) = (MemoryBroker::new(), options());
    let mut node = Node::new("a", &options, broker.clone()).await;
    for prefix in ["ce_", "Ce-", "cloudEvents_", "cloudEvents:"] {
        let messages = [r#"{"value":"x"}"#, r#"{"value":1}"#].map(|body| {
            let attributes = [("specversion", "1.0"), ("id", prefix), ("source", body), ("type", "test:number")];
            let mut message = Message::new(body);
            message.headers = attributes.map(|(name, value)| (format!("{prefix}{name}"), value.into())).into();
            message
        });
        broker.publish(&options.topic, &messages).await.unwrap();
        assert_eq!(node.hear(1).await, [1]);
        assert!(broker.take_dead_letters()[0].headers.starts_with(&messages[0].headers));
    }
}

#[tokio::test(start_paused = true)]
async fn attributes_are_set_by_the_sender_and_read_by_handlers() {
    let (broker, options, subjects) = (MemoryBroker::new(), options(), Log::default());
    let (a, mut b) = (Node::new("a", &options, broker.clone()).await, Node::new("b", &options, broker).await);
    let sink = subjects.clone();
    let note = move |_: &Number, cx: &Context| {
        sink.push(cx.tag::<Delivery>().unwrap().envelope().attribute("subject").map(String::from))
    };
    b.bus.on::<Number>().observe_with(note).unwrap();
    a.bridge
        .forward_with::<Number>(
            |_| true,
            |number, envelope| envelope.set_attribute("subject", number.value.to_string()),
        )
        .unwrap();
    a.fire([1]);
    let mut envelope = Envelope::new("a", &number(2)).unwrap();
    envelope.set_attribute("subject", "two").unwrap();
    a.bridge.publish_envelope(envelope).await.unwrap();
    assert_eq!((b.hear(2).await, subjects.take()), (vec![1, 2], vec![Some("1".into()), Some("two".into())]));
}

#[tokio::test(start_paused = true)]
async fn the_pauses_between_attempts_can_outlast_an_outage() {
    let (broker, mut options, start) = (MemoryBroker::new(), options(), tokio::time::Instant::now());
    (options.attempts, options.first_pause, options.longest_pause) =
        (4, Duration::from_secs(20), Duration::from_secs(30));
    let (a, mut b) = (Node::new("a", &options, broker.clone()).await, Node::new("b", &options, broker).await);
    a.fire([666]);
    b.report("goes to").await;
    assert!((40..=80).contains(&start.elapsed().as_secs()), "{:?}", start.elapsed());
}

#[tokio::test(start_paused = true)]
async fn a_panic_makes_a_dead_letter_also_on_a_bus_that_does_not_catch_panics() {
    let (broker, options) = (MemoryBroker::new(), options());
    let mut node = Node::new("a", &options, broker.clone()).await;
    node.bus.set_catch_panics(false);
    node.bus.on::<Number>().priority(Priority::Lowest).observe(|number| assert_ne!(number.value, 1)).unwrap();
    let messages = [1, 2].map(|value| Message::new(Envelope::new("outside", &number(value)).unwrap().to_json()));
    broker.publish(&options.topic, &messages).await.unwrap();
    while node.hear(1).await != [2] {}
    assert_eq!(broker.take_dead_letters().len(), 1);
}
