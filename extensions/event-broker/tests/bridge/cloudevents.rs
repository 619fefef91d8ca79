//! Both ways with the CloudEvents SDK for Python, in both modes and on both brokers.

use event_broker::{Delivery, Envelope};
use event_registry::Context;
use event_tests::Log;

use crate::real::{RABBITMQ_UP, TANSU_UP, kafka, kafka_python, pika, rabbitmq};
use crate::{Node, Number, number, options, soon};

/// `messages` are a structured event, a binary one that does not fit, and a binary one that does.
fn sdk(binding: &str) -> String {
    format!(
        "from cloudevents.core.v1.event import CloudEvent
from cloudevents.core.bindings import {binding} as binding
def event(id, value):
    attributes = dict(type='test:number', source='urn:sdk', id=id, subject='of ' + id, rate=5, partitionkey='k', datacontenttype='application/json')
    return CloudEvent(attributes, dict(value=value))
messages = [binding.to_structured_event(event('1', 1)), binding.to_binary_event(event('bad', 'x')), binding.to_binary_event(event('2', 2))]
def show(event):
    print(event.get_source(), event.get_subject(), event.get_data()['value'])
"
    )
}

/// `exchange` shows our event and sends the SDK's. `letter` shows the dead letter.
async fn both_ways(mut node: Node, exchange: impl Fn() -> String, letter: impl Fn() -> String) {
    let (heard, mut ours) = (Log::default(), Envelope::new("a", &number(7)).unwrap());
    let sink = heard.clone();
    let note = move |_: &Number, cx: &Context| {
        let envelope = cx.tag::<Delivery>().unwrap().envelope();
        sink.push(format!(
            "{} {} {:?} {:?}",
            envelope.origin,
            envelope.id,
            envelope.attribute("subject"),
            envelope.attribute("rate")
        ));
    };
    node.bus.on::<Number>().priority(event_registry::Priority::Lowest).observe_with(note).unwrap();
    ours.set_attribute("subject", "ours").unwrap();
    soon(node.bridge.publish_envelope(ours)).await.unwrap();
    assert_eq!(exchange().trim(), "a ours 7");
    assert_eq!(node.hear(2).await, [1, 2]);
    assert_eq!(heard.take(), [1, 2].map(|id| format!(r#"urn:sdk {id} Some("of {id}") Some("5")"#)));
    assert_eq!(letter().trim(), "urn:sdk of bad x");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs scripts/brokers"]
async fn the_sdk_and_a_bridge_understand_each_other_on_rabbitmq() {
    let (_up, options) = (RABBITMQ_UP.read().await, options());
    let (topic, node) = (&options.topic, Node::new("a", &options, rabbitmq()).await);
    pika(&format!("channel.queue_declare('{topic}.sdk')\nchannel.queue_bind('{topic}.sdk', '{topic}')"));
    let show = |queue: &str| {
        let read =
            "show(binding.from_rabbitmq_event(binding.RabbitMQMessage(head.headers or {}, head.content_type, body)))";
        format!("{}_, head, body = channel.basic_get('{topic}.{queue}')\n{read}\n", sdk("rabbitmq"))
    };
    let send = format!(
        "for m in messages: channel.basic_publish('{topic}', '', m.body, pika.BasicProperties(headers=m.headers, content_type=m.content_type))"
    );
    both_ways(node, || pika(&(show("sdk") + &send)), || pika(&show("dead"))).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs scripts/brokers"]
async fn the_sdk_and_a_bridge_understand_each_other_on_tansu() {
    let (_up, options) = (TANSU_UP.read().await, options());
    let (topic, node) = (&options.topic, Node::new("a", &options, kafka()).await);
    let show = sdk("kafka")
        + "r = next(consumer)\nshow(binding.from_kafka_event(binding.KafkaMessage(dict(r.headers), r.key, r.value)))\n";
    let send = format!("for m in messages: producer.send('{topic}', m.value, b'k', list(m.headers.items())).get(60)");
    both_ways(node, || kafka_python(topic, &(show.clone() + &send)), || kafka_python(&format!("{topic}.dead"), &show))
        .await;
}
