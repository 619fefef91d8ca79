//! The Kafka transport under faults that librdkafka's mock cluster injects.

use event_broker::Kafka;
use rdkafka::mocking::MockCluster;
use rdkafka::types::{RDKafkaApiKey, RDKafkaRespErr};

use crate::{Node, options, soon};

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
    soon(a.bridge.flush()).await;

    cluster.broker_down(1).unwrap();
    a.fire(tens(101..200));
    b.report("cannot receive").await;
    cluster.broker_up(1).unwrap();
    assert!(b.hear(100).await.into_iter().eq(tens(100..200)));
}
