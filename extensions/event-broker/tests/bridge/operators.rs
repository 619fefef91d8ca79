//! What an operator does to RabbitMQ: limits, permissions, and looking at dead letters.

use event_broker::{BrokerError, RabbitMq};

use crate::real::{RABBITMQ, RABBITMQ_UP, pika, rabbitmq};
use crate::{Node, number, numbers, options, soon};

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs scripts/brokers"]
async fn looking_at_a_dead_letter_does_not_delete_it() {
    let _up = RABBITMQ_UP.read().await;
    let by_default = format!("{RABBITMQ}/quorum");
    for (url, is_asked_for) in [(RABBITMQ, true), (&by_default, false)] {
        let (options, connect) = (options(), || RabbitMq::new(url).unwrap());
        let mut node = Node::new("a", &options, if is_asked_for { connect().quorum() } else { connect() }).await;
        let sender = Node::with("sender", &options, |bridge| bridge.broker("main", connect()));
        sender.fire([666, 6]);
        assert_eq!(node.hear(1).await, [6]);
        let looks = pika(&format!(
            "channel = pika.BlockingConnection(pika.URLParameters('{url}')).channel()
for look, (letter, _, _) in enumerate(channel.consume('{}.dead', inactivity_timeout=20)):
    if not letter or look == 30: break
    channel.basic_reject(letter.delivery_tag, requeue=True)
print(look)",
            options.topic
        ));
        assert_eq!(looks.trim(), "30", "{url}");
    }
}

fn make_small_queue(topic: &str) {
    pika(&format!(
        "channel.queue_declare('{topic}.node.small', durable=True, arguments={{'x-max-length': 10, 'x-overflow': 'reject-publish'}})
channel.queue_bind('{topic}.node.small', '{topic}')"
    ));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs scripts/brokers"]
async fn one_full_queue_does_not_stop_the_others_and_a_redrive_makes_up_for_it() {
    let (_up, options) = (RABBITMQ_UP.read().await, options());
    let mut well = Node::new("well", &options, rabbitmq()).await;
    make_small_queue(&options.topic);
    let mut sender = Node::with("sender", &options, |bridge| bridge.broker("main", rabbitmq()));
    sender.fire(1_000..3_000);
    assert!(well.hear(2_000).await.into_iter().eq(1_000..3_000));
    assert!(sender.report("goes to").await.contains("is full"));
    assert!(matches!(soon(sender.bridge.publish(&number(3_000), None)).await, Err(BrokerError::Rejected(..))));

    // Once it is being emptied, the full queue only slows the sender down.
    let mut small = Node::new("small", &options, rabbitmq()).await;
    let mut heard = small.hear(10).await;
    assert_eq!(soon(sender.bridge.redrive()).await, Ok(1_991));
    heard.extend(small.hear(1_991).await);
    heard.sort();
    assert!(heard.into_iter().eq(1_000..=3_000));
    assert_eq!((well.hear(1).await, well.heard.len()), (vec![3_000], 0));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs scripts/brokers"]
async fn a_user_who_may_only_read_and_write_is_told_what_is_missing_and_then_works() {
    let (_up, options) = (RABBITMQ_UP.read().await, options());
    let (topic, limited) = (&options.topic, || rabbitmq().credentials("limited", "not-a-secret"));
    let mut node = Node::with("a", &options, |bridge| bridge.broker("main", limited()).receive(numbers()));
    let make = |exchange: &str, queue: &str| {
        pika(&format!(
            "channel.exchange_declare('{exchange}', 'fanout', durable=True)\nchannel.queue_declare('{queue}', durable=True)"
        ))
    };
    let report = node.report("cannot receive").await;
    assert!(
        report.contains(&format!(
            "`configure` permission, or make the exchange `{topic}`, and the queue `{topic}.node.a`"
        )),
        "{report}"
    );
    make(topic, &format!("{topic}.node.a"));
    soon(node.bridge.ready()).await;

    let sender = Node::with("sender", &options, |bridge| bridge.broker("main", limited()));
    sender.fire([666, 6]);
    let (report, dead) = (node.report("cannot publish").await, format!("{topic}.dead"));
    assert!(report.contains(&format!("make the exchange `{dead}`, and the queue `{dead}`")), "{report}");
    make(&dead, &dead);
    assert_eq!(node.hear(1).await, [6]);
    assert_eq!(pika(&format!("print(json.loads(channel.basic_get('{dead}')[2])['data']['value'])")).trim(), "666");
}
