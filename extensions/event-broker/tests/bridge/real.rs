//! Against the brokers of `scripts/brokers`: RabbitMQ, and Tansu for Kafka's protocol.

use std::collections::BTreeSet;
use std::io::Write;
use std::process::{Command, Stdio};

use event_broker::{Kafka, RabbitMq};
use event_tests::{child_argument, child_command};
use tokio::sync::RwLock;

use crate::{Node, PATIENCE, contract, number, options, soon};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");
pub const RABBITMQ: &str = "amqp://events:not-a-secret@127.0.0.1:35672";
const KAFKA: &str = "127.0.0.1:39092";
const FOREIGN: &str =
    r#"{"specversion":"1.0","id":"1","source":"urn:outside","type":"test:number","data":{"value":42}}"#;

/// The test that restarts RabbitMQ has it to itself.
pub static RABBITMQ_UP: RwLock<()> = RwLock::const_new(());
/// The same for Tansu.
pub static TANSU_UP: RwLock<()> = RwLock::const_new(());

pub fn rabbitmq() -> RabbitMq {
    RabbitMq::new(RABBITMQ).unwrap()
}

pub fn kafka() -> Kafka {
    kafka_at(KAFKA)
}

fn kafka_at(address: &str) -> Kafka {
    // Tansu takes as long as these timeouts to form a group, and to give up on a member.
    Kafka::new(address).set("session.timeout.ms", "6000").set("max.poll.interval.ms", "6000")
}

fn restart(broker: &str) {
    let restart = || Command::new(format!("{ROOT}/scripts/brokers")).arg(format!("restart-{broker}")).status().unwrap();
    assert!(tokio::task::block_in_place(restart).success());
}

/// Runs a client that knows nothing of this project, and returns its output.
fn python(input: &str) -> String {
    tokio::task::block_in_place(|| {
        let mut command = Command::new("python3");
        command.env("PYTHONPATH", format!("{ROOT}/target/brokers/python"));
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
        let output = child.wait_with_output().unwrap();
        assert!(output.status.success());
        String::from_utf8_lossy(&output.stdout).into_owned()
    })
}

pub fn pika(code: &str) -> String {
    let connect = format!(
        "import pika, json\nchannel = pika.BlockingConnection(pika.URLParameters('{RABBITMQ}')).channel()\nchannel.confirm_delivery()\n"
    );
    python(&(connect + code))
}

/// `code` has a `consumer` of the whole topic, and a `producer`.
pub fn kafka_python(topic: &str, code: &str) -> String {
    python(&format!(
        "from kafka import KafkaConsumer, KafkaProducer, TopicPartition
producer = KafkaProducer(bootstrap_servers='{KAFKA}')
consumer = KafkaConsumer(bootstrap_servers='{KAFKA}', auto_offset_reset='earliest', consumer_timeout_ms=60000)
consumer.assign([TopicPartition('{topic}', number) for number in range(6)])
{code}"
    ))
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs scripts/brokers"]
async fn the_contract_holds_on_rabbitmq() {
    let _up = RABBITMQ_UP.read().await;
    contract::every_node_gets_each_event_once_in_order_of_its_key_and_without_echo(rabbitmq).await;
    contract::one_node_of_a_group_gets_each_event_and_a_node_catches_up_after_a_restart(rabbitmq).await;
    contract::a_message_that_the_broker_refuses_does_not_block_the_rest(rabbitmq).await;
    contract::an_event_whose_handlers_did_not_finish_is_delivered_again(&options(), rabbitmq).await;
    contract::a_redrive_reaches_only_the_node_that_failed(rabbitmq).await;
    let (topic, _) = contract::bad_messages_are_put_aside_and_duplicates_dropped(rabbitmq).await;
    let letter = pika(&format!(
        "_, head, body = channel.basic_get('{topic}.dead')\nprint(body, head.headers['dead-letter-reason'])"
    ));
    assert!(letter.starts_with("b'\\xffnot json' a: this is no CloudEvent"), "{letter}");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs scripts/brokers"]
async fn the_contract_holds_on_tansu() {
    let (_up, latest) = (TANSU_UP.read().await, options());
    let (.., (topic, _)) = tokio::join!(
        contract::every_node_gets_each_event_once_in_order_of_its_key_and_without_echo(kafka),
        contract::one_node_of_a_group_gets_each_event_and_a_node_catches_up_after_a_restart(kafka),
        contract::a_message_that_the_broker_refuses_does_not_block_the_rest(kafka),
        contract::a_redrive_reaches_only_the_node_that_failed(kafka),
        contract::a_group_that_starts_at_the_end_misses_nothing_once_ready(&latest, || kafka()
            .set("auto.offset.reset", "latest")),
        contract::bad_messages_are_put_aside_and_duplicates_dropped(kafka),
    );
    let settings = python(&format!(
        "from kafka.admin import ConfigResource, KafkaAdminClient
print(KafkaAdminClient(bootstrap_servers='{KAFKA}').describe_configs([ConfigResource('TOPIC', '{topic}.dead')]))"
    ));
    assert!(
        ["retention.ms", "retention.bytes"]
            .iter()
            .all(|name| settings.contains(&format!("'{name}', config_value='-1'"))),
        "{settings}"
    );
    let letters = kafka_python(
        &format!("{topic}.dead"),
        "for _, letter in zip(range(4), consumer): print(dict(letter.headers)['dead-letter-reason'], letter.value)",
    );
    assert!(
        letters.lines().any(|line| line.contains("a: this is no CloudEvent") && line.ends_with("not json'")),
        "{letters}"
    );
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs scripts/brokers"]
async fn pika_and_kafka_python_read_our_events_and_we_read_theirs() {
    let (_up, options) = ((RABBITMQ_UP.read().await, TANSU_UP.read().await), options());
    let (topic, mut rabbit, mut tansu) =
        (&options.topic, Node::new("a", &options, rabbitmq()).await, Node::new("a", &options, kafka()).await);
    pika(&format!("channel.queue_declare('{topic}.python')\nchannel.queue_bind('{topic}.python', '{topic}')"));
    for node in [&rabbit, &tansu] {
        soon(node.bridge.publish(&number(7), Some("k"))).await.unwrap();
    }
    let read = pika(&format!(
        "_, head, body = channel.basic_get('{topic}.python')\nevent = json.loads(body)\nprint(head.content_type, event['type'], event['data']['value'])\nchannel.basic_publish('{topic}', '', '{FOREIGN}')"
    ));
    assert_eq!((read.trim(), rabbit.hear(1).await), ("application/cloudevents+json test:number 7", vec![42]));

    let read = kafka_python(
        topic,
        &format!(
            "import json
record = next(consumer)
print(record.key.decode(), dict(record.headers)['content-type'].decode(), json.loads(record.value)['data']['value'])
producer.send('{topic}', b'{FOREIGN}').get(60)"
        ),
    );
    assert_eq!((read.trim(), tansu.hear(1).await), ("k application/cloudevents+json 7", vec![42]));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs scripts/brokers"]
async fn rabbitmq_works_over_tls_and_a_wrong_password_or_certificate_is_reported_without_the_secret() {
    let (_up, options) = (RABBITMQ_UP.read().await, options());
    let pem = |name: &str| std::fs::read_to_string(format!("{ROOT}/target/brokers/state/{name}")).unwrap();
    let untrusting = || RabbitMq::new("amqps://127.0.0.1:35671").unwrap().identity(&pem("node.pem"), &pem("node.key"));
    let secure = |password: &str| untrusting().trust(&pem("ca.pem")).credentials("events", password);
    let (a, mut b) = (
        Node::new("a", &options, secure("not-a-secret")).await,
        Node::new("b", &options, secure("not-a-secret")).await,
    );
    a.fire([1]);
    assert_eq!(b.hear(1).await, [1]);
    for (transport, expected) in
        [(secure("hunter2"), "ACCESS"), (untrusting().credentials("events", "hunter2"), "certificate")]
    {
        let mut node = Node::with("c", &options, |bridge| bridge.broker("main", transport));
        node.fire([1]);
        let report = node.report("cannot publish").await;
        assert!(report.contains(expected) && !report.contains("hunter2"), "{report}");
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs scripts/brokers"]
async fn kafka_works_over_tls_and_a_wrong_password_or_certificate_is_reported_without_the_secret() {
    let (options, file) = (options(), |name: &str| format!("{ROOT}/target/brokers/state/{name}"));
    let untrusting = || {
        kafka_at("127.0.0.1:39094")
            .set("security.protocol", "ssl")
            .set("ssl.certificate.location", &file("node.pem"))
            .set("ssl.key.location", &file("node.key"))
            .set("ssl.key.password", "hunter2")
    };
    let secure = || untrusting().set("ssl.ca.location", &file("ca.pem"));
    let login = kafka_at("127.0.0.1:39095")
        .set("security.protocol", "sasl_plaintext")
        .set("sasl.mechanism", "SCRAM-SHA-512")
        .set("sasl.username", "events")
        .set("sasl.password", "hunter2");
    let refused = async |transport: Kafka, expected: &str| {
        let mut node = Node::with("c", &options, |bridge| bridge.broker("main", transport));
        node.fire([1]);
        let report = node.report("cannot publish").await;
        assert!(report.contains(expected) && !report.contains("hunter2"), "{report}");
    };
    let accepted = async {
        let (a, mut b) = tokio::join!(Node::new("a", &options, secure()), Node::new("b", &options, secure()));
        a.fire([1]);
        assert_eq!(b.hear(1).await, [1]);
    };
    tokio::join!(accepted, refused(untrusting(), "certificate"), refused(login, "SASL"));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs scripts/brokers"]
async fn nodes_go_on_when_tansu_comes_back_without_their_topic() {
    let (_alone, options) = (TANSU_UP.write().await, options());
    let a = Node::with("a", &options, |bridge| bridge.broker("main", kafka().set("socket.timeout.ms", "5000")));
    let mut b = Node::new("b", &options, kafka()).await;
    a.fire([1]);
    assert_eq!(b.hear(1).await, [1]);
    soon(a.bridge.flush()).await.unwrap();
    restart("tansu");
    a.fire([11, 21]);
    assert_eq!(b.hear(2).await, [11, 21]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs scripts/brokers"]
async fn nodes_go_on_when_their_exchange_or_a_queue_is_deleted() {
    let (_up, options) = (RABBITMQ_UP.read().await, options());
    let (topic, a) = (&options.topic, Node::with("a", &options, |bridge| bridge.broker("main", rabbitmq())));
    let mut b = Node::new("b", &options, rabbitmq()).await;
    a.fire([1]);
    assert_eq!(b.hear(1).await, [1]);
    pika(&format!("channel.exchange_delete('{topic}')\nchannel.queue_delete('{topic}.node.b')"));
    b.report("cannot receive").await;
    soon(b.bridge.ready()).await;
    a.fire([2]);
    assert_eq!(b.hear(1).await, [2]);

    // Nothing says when the queue is bound again, and what is published until then goes nowhere.
    pika(&format!("channel.exchange_delete('{topic}')"));
    soon(async {
        while b.heard.try_recv() != Ok(3) {
            a.bridge.publish(&number(3), None).await.unwrap();
        }
    })
    .await;

    for round in [4, 5] {
        a.fire([666, round]);
        while b.hear(1).await != [round] {}
        let count = pika(&format!("print(channel.queue_delete('{topic}.dead').method.message_count)"));
        assert_eq!(count.trim(), "1");
    }
}

/// Prints each number from inside its handler, and so before it is acknowledged.
async fn consume_until_killed(topic: String) {
    let mut options = options();
    options.topic = topic;
    let bus = event_registry::EventBus::new();
    bus.set_error_handler(|_| ());
    bus.on::<crate::Number>().observe(|number| println!("got {}", number.value)).unwrap();
    let bridge = event_broker::Bridge::builder(&bus, "consumer")
        .options(options)
        .broker("main", rabbitmq())
        .receive(crate::numbers())
        .start()
        .unwrap();
    bridge.ready().await;
    println!("ready");
    tokio::time::sleep(4 * PATIENCE).await;
}

struct Consumer(std::process::Child);

impl Drop for Consumer {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs scripts/brokers"]
async fn none_of_100_000_events_is_lost_while_rabbitmq_restarts_and_the_consumer_is_killed() {
    if let Some(topic) = child_argument() {
        return consume_until_killed(topic).await;
    }
    let (_alone, options, (sender, mut lines)) =
        (RABBITMQ_UP.write().await, options(), tokio::sync::mpsc::unbounded_channel());
    let start = || {
        let mut child = child_command(&options.topic).stdout(Stdio::piped()).spawn().unwrap();
        let (output, sender) = (std::io::BufReader::new(child.stdout.take().unwrap()), sender.clone());
        std::thread::spawn(move || {
            std::io::BufRead::lines(output).map_while(Result::ok).try_for_each(|line| sender.send(line))
        });
        Consumer(child)
    };
    let (mut consumer, mut producer) =
        (start(), Node::with("producer", &options, |bridge| bridge.broker("main", rabbitmq())));
    while !soon(lines.recv()).await.unwrap().ends_with("ready") {}

    let mut got = BTreeSet::new();
    let mut until = async |count: usize| {
        while got.len() < count {
            got.extend(
                soon(lines.recv()).await.unwrap().strip_prefix("got ").map(|value| value.parse::<u64>().unwrap()),
            );
        }
    };
    producer.fire(0..50_000);
    until(10_000).await;
    drop(std::mem::replace(&mut consumer, start()));
    until(20_000).await;
    producer.fire(50_000..100_000);
    restart("rabbitmq");
    producer.report("cannot publish").await;
    until(70_000).await;
    drop(std::mem::replace(&mut consumer, start()));
    until(100_000).await;
    assert!(producer.bridge.close(PATIENCE).await.is_empty() && got.into_iter().eq(0..100_000));
}
