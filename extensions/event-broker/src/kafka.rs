//! Kafka: a topic for each topic, and a consumer group for each group.

use std::collections::{BTreeMap, HashSet};
use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::consumer::{Consumer, StreamConsumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::{Header, Message as _, OwnedHeaders};
use rdkafka::producer::{FutureProducer, FutureRecord};
use rdkafka::{ClientConfig, ClientContext, Offset, TopicPartitionList};

use crate::transport::{CONTENT_TYPE, REASON_HEADER};
use crate::{Message, Subscription, Transport, TransportError, lock};

const SETUP_TIME: Duration = Duration::from_secs(10);
const CLOSE_TIME: Duration = Duration::from_secs(10);

/// The Kafka transport.
///
/// A group's members share the topic's partitions, and a key always goes to the same one. A new group starts at the
/// oldest message that the topic still has.
pub struct Kafka {
    settings: BTreeMap<String, String>,
    partitions: i32,
    producer: Mutex<Option<FutureProducer>>,
    known_topics: Mutex<HashSet<String>>,
}

/// librdkafka repeats the value of a setting that it refuses, which may be a secret.
fn unavailable(error: KafkaError) -> TransportError {
    TransportError::Unavailable(match error {
        KafkaError::ClientConfig(_, _, key, _) => format!("the setting `{key}` is unknown, or its value is wrong"),
        error => error.to_string(),
    })
}

fn classify(error: KafkaError) -> TransportError {
    use RDKafkaErrorCode::{InvalidRecord, MessageBatchTooLarge, MessageSizeTooLarge};
    match error.rdkafka_error_code() {
        Some(InvalidRecord | MessageBatchTooLarge | MessageSizeTooLarge) => TransportError::Rejected(error.to_string()),
        _ => unavailable(error),
    }
}

/// Keeps the client's last complaint, which says why a call only timed out.
#[derive(Clone, Default)]
struct Complaints(Arc<Mutex<String>>);

impl ClientContext for Complaints {
    fn error(&self, error: KafkaError, reason: &str) {
        if error.rdkafka_error_code() != Some(RDKafkaErrorCode::AllBrokersDown) {
            reason.clone_into(&mut lock(&self.0));
        }
    }
}

impl Kafka {
    /// For brokers such as `localhost:9092`, separated by commas. It does not connect yet.
    pub fn new(brokers: &str) -> Self {
        Self { settings: BTreeMap::new(), partitions: 6, producer: Mutex::default(), known_topics: Mutex::default() }
            .set("bootstrap.servers", brokers)
    }

    /// Sets one of librdkafka's properties, such as `security.protocol`, `ssl.ca.location` or `sasl.password`. It
    /// overrides this transport's own choices, on which its guarantees rest.
    #[must_use]
    pub fn set(mut self, property: &str, value: &str) -> Self {
        self.settings.insert(property.to_owned(), value.to_owned());
        self
    }

    /// How many partitions a topic gets if it has to be created: 6 unless set.
    #[must_use]
    pub fn partitions(self, partitions: u16) -> Self {
        Self { partitions: partitions.into(), ..self }
    }

    fn config(&self, own: &[(&str, &str)]) -> ClientConfig {
        let given = self.settings.iter().map(|(property, value)| (property.as_str(), value.as_str()));
        own.iter().copied().chain(given).map(|(property, value)| (property.to_owned(), value.to_owned())).collect()
    }

    async fn ensure_topic(&self, topic: &str) -> Result<(), TransportError> {
        if lock(&self.known_topics).contains(topic) {
            return Ok(());
        }
        let (config, complaints) = (self.config(&[]), Complaints::default());
        let admin: Arc<AdminClient<Complaints>> =
            Arc::new(config.create_with_context(complaints.clone()).map_err(unavailable)?);
        let (client, name) = (Arc::clone(&admin), topic.to_owned());
        let exists = tokio::task::spawn_blocking(move || {
            // Asking for the topic by name could create it, with the broker's settings.
            client
                .inner()
                .fetch_metadata(None, SETUP_TIME)
                .map(|cluster| cluster.topics().iter().any(|topic| topic.name() == name))
        });
        let exists = exists.await.map_err(|error| TransportError::Unavailable(error.to_string()))?;
        if !exists.map_err(|error| TransportError::Unavailable(format!("{error} {}", lock(&complaints.0))))? {
            let options = AdminOptions::new().request_timeout(Some(SETUP_TIME));
            // -1 asks for the broker's own number of replicas.
            let created = admin
                .create_topics([&NewTopic::new(topic, self.partitions, TopicReplication::Fixed(-1))], &options)
                .await
                .map_err(unavailable)?;
            if let Some((_, code)) = created
                .into_iter()
                .filter_map(Result::err)
                .find(|(_, code)| *code != RDKafkaErrorCode::TopicAlreadyExists)
            {
                return Err(TransportError::Unavailable(format!("cannot create the topic `{topic}`: {code}")));
            }
        }
        lock(&self.known_topics).insert(topic.to_owned());
        Ok(())
    }

    async fn send(&self, topic: &str, messages: &[Message]) -> Result<(), TransportError> {
        // The client retries for ever and in order, which a timeout would upset. murmur2 is what Java's client uses.
        let own = [
            ("enable.idempotence", "true"),
            ("message.timeout.ms", "0"),
            ("linger.ms", "1"),
            ("partitioner", "murmur2_random"),
        ];
        let known = lock(&self.producer).clone();
        let producer = known.map_or_else(|| self.config(&own).create(), Ok).map_err(unavailable)?;
        *lock(&self.producer) = Some(producer.clone());
        let mut deliveries = Vec::with_capacity(messages.len());
        for message in messages {
            let mut headers = OwnedHeaders::new().insert(Header { key: "content-type", value: Some(CONTENT_TYPE) });
            if let Some(reason) = &message.reason {
                headers = headers.insert(Header { key: REASON_HEADER, value: Some(reason) });
            }
            let record = FutureRecord { key: message.key.as_ref(), ..FutureRecord::to(topic) }
                .payload(&message.body)
                .headers(headers);
            deliveries.push(producer.send_result(record).map_err(|(error, _)| classify(error))?);
        }
        for delivery in deliveries {
            delivery.await.map_err(|_| unavailable(KafkaError::Canceled))?.map_err(|(error, _)| classify(error))?;
        }
        Ok(())
    }
}

impl fmt::Debug for Kafka {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Kafka").field("brokers", &self.settings["bootstrap.servers"]).finish_non_exhaustive()
    }
}

impl Transport for Kafka {
    fn publish<'a>(&'a self, topic: &'a str, messages: &'a [Message]) -> BoxFuture<'a, Result<(), TransportError>> {
        Box::pin(async move {
            self.ensure_topic(topic).await?;
            // An idempotent producer may be unusable after an error.
            self.send(topic, messages).await.inspect_err(|_| *lock(&self.producer) = None)
        })
    }

    fn subscribe<'a>(
        &'a self,
        topic: &'a str,
        group: &'a str,
    ) -> BoxFuture<'a, Result<Box<dyn Subscription>, TransportError>> {
        Box::pin(async move {
            self.ensure_topic(topic).await?;
            // The client commits in the background, but only the offsets that `acknowledge` has stored.
            let own = [
                ("group.id", &*format!("{topic}.{group}")),
                ("enable.auto.offset.store", "false"),
                ("auto.commit.interval.ms", "1000"),
                ("auto.offset.reset", "earliest"),
            ];
            let consumer: StreamConsumer = self.config(&own).create().map_err(unavailable)?;
            consumer.subscribe(&[topic]).map_err(unavailable)?;
            Ok(Box::new(Member { consumer: Some(consumer), topic: topic.to_owned(), next_offsets: BTreeMap::new() })
                as _)
        })
    }
}

struct Member {
    /// `None` only during `drop`.
    consumer: Option<StreamConsumer>,
    topic: String,
    next_offsets: BTreeMap<i32, i64>,
}

impl Subscription for Member {
    fn receive(&mut self, limit: usize) -> BoxFuture<'_, Result<Vec<Vec<u8>>, TransportError>> {
        Box::pin(async move {
            let consumer = self.consumer.as_ref().ok_or(KafkaError::Canceled).map_err(unavailable)?;
            let (mut next, mut bodies) = (Some(consumer.recv().await), Vec::new());
            while let Some(message) = next {
                let message = message.map_err(unavailable)?;
                bodies.push(message.payload().unwrap_or_default().to_vec());
                self.next_offsets.insert(message.partition(), message.offset() + 1);
                next = if bodies.len() < limit { consumer.recv().now_or_never() } else { None };
            }
            Ok(bodies)
        })
    }

    fn acknowledge(&mut self) -> BoxFuture<'_, Result<(), TransportError>> {
        let mut offsets = TopicPartitionList::new();
        let listed = std::mem::take(&mut self.next_offsets).into_iter().try_for_each(|(partition, offset)| {
            offsets.add_partition_offset(&self.topic, partition, Offset::Offset(offset))
        });
        let result = match listed
            .and_then(|()| self.consumer.iter().try_for_each(|consumer| consumer.store_offsets(&offsets)))
        {
            // The partitions have gone to another member, which gets these messages again.
            Err(error) if error.rdkafka_error_code() == Some(RDKafkaErrorCode::State) => Ok(()),
            result => result.map_err(unavailable),
        };
        Box::pin(std::future::ready(result))
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        // Closing commits and leaves the group, which may never end if the broker is away. A runtime waits for its
        // blocking tasks when it shuts down, so the task waits only for a while, on a thread that can be left behind.
        if let (Some(consumer), Ok(runtime)) = (self.consumer.take(), tokio::runtime::Handle::try_current()) {
            let (closing, closed) = std::sync::mpsc::channel::<()>();
            std::thread::spawn(move || drop((consumer, closing)));
            runtime.spawn_blocking(move || closed.recv_timeout(CLOSE_TIME));
        }
    }
}
