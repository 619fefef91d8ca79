//! The Kafka transport under faults that librdkafka's mock cluster injects.

use event_broker::Kafka;
use rdkafka::mocking::{MockCluster, MockCoordinator};
use rdkafka::producer::DefaultProducerContext;
use rdkafka::types::{RDKafkaApiKey, RDKafkaRespErr};

use crate::{Node, PATIENCE, contract, options, soon};

#[tokio::test(flavor = "multi_thread")]
async fn kafka_loses_nothing_and_keeps_the_order_through_errors_and_an_outage() {
    let (cluster, options) = (MockCluster::new(1).unwrap(), options());
    cluster.create_topic(&options.topic, 3, 1).unwrap();
    let connect = || {
        Kafka::new(&cluster.bootstrap_servers())
            .set("session.timeout.ms", "6000")
            .set("reconnect.backoff.max.ms", "500")
    };
    let (mut a, mut b) = (
        Node::with("a", &options, |bridge| bridge.broker("main", connect())),
        Node::new("b", &options, connect()).await,
    );
    let tens = |range: std::ops::Range<u64>| range.map(|value| value * 10);

    let passing = [RDKafkaRespErr::RD_KAFKA_RESP_ERR_NOT_ENOUGH_REPLICAS, RDKafkaRespErr::RD_KAFKA_RESP_ERR__TRANSPORT];
    cluster.request_errors(RDKafkaApiKey::Produce, &passing);
    a.fire(tens(0..100));
    assert!(b.hear(100).await.into_iter().eq(tens(0..100)));

    cluster.request_errors(RDKafkaApiKey::Produce, &[RDKafkaRespErr::RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED]);
    a.fire(tens(100..101));
    a.report("will try again").await;
    soon(a.bridge.flush()).await.unwrap();

    cluster.broker_down(1).unwrap();
    a.fire(tens(101..200));
    b.report("cannot receive").await;
    cluster.broker_up(1).unwrap();
    assert!(b.hear(100).await.into_iter().eq(tens(100..200)));
}

#[test]
fn a_runtime_shuts_down_although_its_kafka_consumer_cannot_leave_the_group() {
    let (cluster, options) = (MockCluster::new(1).unwrap(), options());
    cluster.create_topic(&options.topic, 1, 1).unwrap();
    let connect = || {
        Kafka::new(&cluster.bootstrap_servers()).set("socket.timeout.ms", "300000").set("session.timeout.ms", "300000")
    };
    let runtime = tokio::runtime::Runtime::new().unwrap();
    runtime.block_on(async {
        let a = Node::with("a", &options, |bridge| bridge.broker("main", connect()));
        let mut b = Node::new("b", &options, connect()).await;
        a.fire([1]);
        assert_eq!(b.hear(1).await, [1]);
        cluster.broker_round_trip_time(1, 10 * PATIENCE).unwrap();
        assert!(b.bridge.close(PATIENCE).await.is_empty());
    });
    let (ended, end) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        drop(runtime);
        ended.send(())
    });
    assert_eq!(end.recv_timeout(PATIENCE), Ok(()));
}

/// A sender whose batch takes many requests, and a receiver.
async fn pair_with_small_requests(cluster: &MockCluster<'_, DefaultProducerContext>) -> (Node, Node) {
    let (options, connect) = (options(), || Kafka::new(&cluster.bootstrap_servers()).set("batch.num.messages", "5"));
    cluster.create_topic(&options.topic, 3, 1).unwrap();
    (Node::with("a", &options, |bridge| bridge.broker("main", connect())), Node::new("b", &options, connect()).await)
}

#[tokio::test]
async fn a_request_that_fails_for_good_is_not_overtaken_by_the_next() {
    let fail_after = async |successes: usize| {
        let cluster = MockCluster::new(1).unwrap();
        let (mut a, mut b) = pair_with_small_requests(&cluster).await;
        let mut errors = vec![RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR; successes];
        errors.push(RDKafkaRespErr::RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED);
        cluster.request_errors(RDKafkaApiKey::Produce, &errors);
        let tens: Vec<u64> = (0..100).map(|value| value * 10).collect();
        a.fire(tens.clone());
        assert_eq!(b.hear(100).await, tens, "after {successes}");
        assert!(a.report("cannot publish").await.contains("authorization failed"));
    };
    tokio::join!(fail_after(0), fail_after(1), fail_after(7));
}

#[tokio::test]
async fn a_batch_with_a_request_that_the_broker_refuses_is_sent_singly_and_in_order() {
    let cluster = MockCluster::new(1).unwrap();
    let (mut a, mut b) = pair_with_small_requests(&cluster).await;
    let errors = [RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR, RDKafkaRespErr::RD_KAFKA_RESP_ERR_MSG_SIZE_TOO_LARGE];
    cluster.request_errors(RDKafkaApiKey::Produce, &errors);
    a.fire(0..200);
    let (mut heard, mut expected): (_, Vec<u64>) = (b.hear(200).await, (0..200).collect());
    [&mut heard, &mut expected].into_iter().for_each(|values| values.sort_by_key(|value| value % 10));
    assert_eq!(heard, expected);
    // Taken for an outage, a message that is always refused would hold up the rest for ever.
    assert_eq!(a.reports.try_recv().ok(), None);
}

#[tokio::test]
async fn a_node_that_left_while_it_was_joining_its_group_catches_up() {
    let (cluster, options) = (MockCluster::new(1).unwrap(), options());
    cluster.create_topic(&options.topic, 1, 1).unwrap();
    let connect = || Kafka::new(&cluster.bootstrap_servers()).set("session.timeout.ms", "6000");
    let (a, b) = (
        Node::with("a", &options, |bridge| bridge.broker("main", connect())),
        Node::new("b", &options, connect()).await,
    );
    // The cluster holds the first join of a group for three seconds, which a send does not take.
    a.fire([1]);
    soon(a.bridge.flush()).await.unwrap();
    assert!(b.bridge.close(PATIENCE).await.is_empty());
    assert_eq!(Node::new("b", &options, connect()).await.hear(1).await, [1]);
}

#[tokio::test]
async fn kafka_commits_an_offset_only_after_the_handlers() {
    let (cluster, options) = (MockCluster::new(1).unwrap(), options());
    cluster.create_topic(&options.topic, 1, 1).unwrap();
    let connect = || Kafka::new(&cluster.bootstrap_servers()).set("session.timeout.ms", "6000");
    contract::an_event_whose_handlers_did_not_finish_is_delivered_again(&options, connect).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn kafka_reads_every_codec_and_misses_nothing_when_it_starts_at_the_end() {
    let (cluster, options) = (MockCluster::new(1).unwrap(), options());
    cluster.create_topic(&options.topic, 2, 1).unwrap();
    let connect = || {
        Kafka::new(&cluster.bootstrap_servers()).set("session.timeout.ms", "6000").set("auto.offset.reset", "latest")
    };
    contract::a_group_that_starts_at_the_end_misses_nothing_once_ready(&options, connect).await;
    let mut node = Node::new("b", &options, connect()).await;
    for codec in ["gzip", "snappy", "lz4", "zstd"] {
        let sender =
            Node::with(codec, &options, |bridge| bridge.broker("main", connect().set("compression.codec", codec)));
        sender.bus.fire(&mut crate::Number { padding: "x".repeat(10_000), ..crate::number(7) });
        assert_eq!(node.hear(1).await, [7], "{codec}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_member_stays_in_its_group_while_one_of_three_brokers_is_down() {
    let (cluster, options) = (MockCluster::new(3).unwrap(), options());
    cluster.create_topic(&options.topic, 3, 3).unwrap();
    (0..3).for_each(|partition| cluster.partition_leader(&options.topic, partition, Some(1 + partition)).unwrap());
    cluster.coordinator(MockCoordinator::Group(format!("{}.node.b", options.topic)), 1).unwrap();
    let connect = || Kafka::new(&cluster.bootstrap_servers());
    let a = Node::with("a", &options, |bridge| bridge.broker("main", connect()));
    let mut b = Node::new("b", &options, connect()).await;
    a.fire(0..10);
    b.hear(10).await;

    // The client complains only while it needs that broker, so the partitions move after the complaint.
    cluster.broker_down(3).unwrap();
    assert!(b.report("cannot receive").await.contains("stays in its group"));
    (0..3).for_each(|partition| cluster.partition_leader(&options.topic, partition, Some(1 + partition % 2)).unwrap());
    a.fire(10..20);
    assert_eq!(b.hear(10).await.into_iter().sum::<u64>(), (10..20).sum::<u64>());
    assert!(std::iter::from_fn(|| b.reports.try_recv().ok()).all(|report| report.contains("stays in its group")));
}
