//! Fire-to-remote-handler throughput beside the raw clients, on the brokers of `scripts/brokers`.
//!
//! The raw side sends JSON of the same size and content type, with the same guarantees: durable, keyed, confirmed in
//! batches of 500, and acknowledged after it has been parsed.

use std::time::{Duration, Instant};

use event_benches::{at_least, medians};
use event_broker::{Bridge, Envelope, EventTypes, Kafka, Options, RabbitMq, Transport};
use event_registry::prelude::*;
use futures_util::StreamExt;
use lapin::options::{BasicAckOptions, QueueDeclareOptions};
use rdkafka::consumer::{Consumer, StreamConsumer};
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{FutureProducer, FutureRecord};
use rdkafka::{ClientConfig, Message};
use serde::{Deserialize, Serialize};

const EVENTS: u32 = 20_000;
const RABBITMQ: &str = "amqp://events:not-a-secret@127.0.0.1:35672";
const CONTENT_TYPE: &str = "application/cloudevents+json";
const KAFKA: &str = "127.0.0.1:39092";

#[derive(Event, Serialize, Deserialize)]
#[event(name = "bench:move")]
struct Move {
    step: u32,
}

fn topic() -> String {
    format!("bench-{}", fastrand::u64(..))
}

fn key(step: u32) -> String {
    (step % 100).to_string()
}

fn bodies(steps: &[u32]) -> impl Iterator<Item = (u32, Vec<u8>)> {
    let size = Envelope::new("a", &Move { step: EVENTS }).unwrap().to_json().len()
        + r#""partitionkey":"99","cancelled":false,"#.len();
    steps.iter().map(move |&step| {
        let mut body = serde_json::to_vec(&Move { step }).unwrap();
        body.resize(size, b' ');
        (step, body)
    })
}

fn parse(body: &[u8]) {
    std::hint::black_box(serde_json::from_slice::<Move>(body).unwrap());
}

/// One event warms the connections up; then it times the rest.
async fn rate(mut exchange: impl AsyncFnMut(&[u32])) -> f64 {
    exchange(&[0]).await;
    let (steps, started) = ((0..EVENTS).collect::<Vec<_>>(), Instant::now());
    exchange(&steps).await;
    f64::from(EVENTS) / started.elapsed().as_secs_f64()
}

async fn bridged<T: Transport>(connect: impl Fn() -> T) -> f64 {
    let (here, there, mut options) = (EventBus::new(), EventBus::new(), Options::default());
    options.topic = topic();
    let heard = std::sync::Arc::new(tokio::sync::Semaphore::new(0));
    let counter = heard.clone();
    there.on::<Move>().observe(move |_| counter.add_permits(1)).unwrap();
    let sender = Bridge::builder(&here, "a").options(options.clone()).broker("main", connect()).start().unwrap();
    let receiver = Bridge::builder(&there, "b")
        .options(options)
        .broker("main", connect())
        .receive(EventTypes::new().with::<Move>())
        .start()
        .unwrap();
    sender.forward::<Move>(|event| Some(key(event.step))).unwrap();
    receiver.ready().await;
    let rate = rate(async |steps| {
        steps.iter().for_each(|&step| drop(here.fire(&mut Move { step })));
        heard.acquire_many(steps.len() as u32).await.unwrap().forget();
        sender.flush().await.unwrap();
    })
    .await;
    assert!(receiver.close(Duration::from_secs(10)).await.is_empty());
    rate
}

async fn raw_rabbitmq() -> f64 {
    let connect = async || lapin::Connection::connect(RABBITMQ, Default::default()).await.unwrap();
    let (out, back, queue) = (connect().await, connect().await, topic());
    let (sender, receiver) = (out.create_channel().await.unwrap(), back.create_channel().await.unwrap());
    sender.confirm_select(Default::default()).await.unwrap();
    sender
        .queue_declare(
            queue.as_str().into(),
            QueueDeclareOptions { durable: true, ..Default::default() },
            Default::default(),
        )
        .await
        .unwrap();
    receiver.basic_qos(512, Default::default()).await.unwrap();
    let mut deliveries =
        receiver.basic_consume(queue.as_str().into(), "".into(), Default::default(), Default::default()).await.unwrap();
    rate(async |steps| {
        let send = async {
            for batch in steps.chunks(500) {
                let mut confirms = Vec::new();
                for (_, body) in bodies(batch) {
                    let persistent =
                        lapin::BasicProperties::default().with_delivery_mode(2).with_content_type(CONTENT_TYPE.into());
                    confirms.push(
                        sender
                            .basic_publish("".into(), queue.as_str().into(), Default::default(), &body, persistent)
                            .await
                            .unwrap(),
                    );
                }
                assert!(
                    futures_util::future::try_join_all(confirms).await.unwrap().iter().all(|confirm| confirm.is_ack())
                );
            }
        };
        let receive = async {
            for count in 1..=steps.len() {
                let delivery = deliveries.next().await.unwrap().unwrap();
                parse(&delivery.data);
                if count % 256 == 0 || count == steps.len() {
                    delivery.ack(BasicAckOptions { multiple: true }).await.unwrap();
                }
            }
        };
        tokio::join!(send, receive);
    })
    .await
}

fn kafka() -> Kafka {
    Kafka::new(KAFKA).set("session.timeout.ms", "6000")
}

async fn raw_kafka() -> f64 {
    let topic = topic();
    // This creates the topic, as the bridge's would be.
    kafka().publish(&topic, &[]).await.unwrap();
    let config = |settings: &[(&str, &str)]| {
        settings
            .iter()
            .chain(&[("bootstrap.servers", KAFKA)])
            .map(|(key, value)| (key.to_string(), value.to_string()))
            .collect::<ClientConfig>()
    };
    let producer: FutureProducer =
        config(&[("enable.idempotence", "true"), ("enable.gapless.guarantee", "true"), ("linger.ms", "1")])
            .create()
            .unwrap();
    let group = [
        ("group.id", topic.as_str()),
        ("session.timeout.ms", "6000"),
        ("enable.auto.offset.store", "false"),
        ("auto.offset.reset", "earliest"),
    ];
    let consumer: StreamConsumer = config(&group).create().unwrap();
    consumer.subscribe(&[&topic]).unwrap();
    rate(async |steps| {
        let send = async {
            for batch in steps.chunks(500) {
                let send = |(step, body): (u32, Vec<u8>)| {
                    let headers: OwnedHeaders =
                        OwnedHeaders::new().insert(Header { key: "content-type", value: Some(CONTENT_TYPE) });
                    producer
                        .send_result(FutureRecord::to(&topic).key(&key(step)).payload(&body).headers(headers))
                        .map_err(drop)
                        .unwrap()
                };
                assert!(
                    futures_util::future::try_join_all(bodies(batch).map(send))
                        .await
                        .unwrap()
                        .iter()
                        .all(Result::is_ok)
                );
            }
        };
        let receive = async {
            for _ in steps {
                let message = consumer.recv().await.unwrap();
                parse(message.payload().unwrap());
                consumer.store_offset_from_message(&message).unwrap();
            }
        };
        tokio::join!(send, receive);
    })
    .await
}

fn main() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    println!("| broker | events a second | raw client | ratio |\n|---|---|---|---|");
    let [ours, raw] = medians(15, || {
        [runtime.block_on(bridged(|| RabbitMq::new(RABBITMQ).unwrap())), runtime.block_on(raw_rabbitmq())]
    });
    println!("| RabbitMQ | {ours:.0} | {raw:.0} | {} |", at_least(ours / raw, 0.7));
    let [ours, raw] = medians(15, || [runtime.block_on(bridged(kafka)), runtime.block_on(raw_kafka())]);
    println!("| Tansu | {ours:.0} | {raw:.0} | {} |", at_least(ours / raw, 0.7));
}
