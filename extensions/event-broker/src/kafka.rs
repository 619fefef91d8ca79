//! Kafka: a topic for each topic, and a consumer group for each group.

mod member;
mod producer;

use std::collections::{BTreeMap, HashSet};
use std::fmt;
use std::sync::Mutex;
use std::time::Duration;

use futures_util::future::BoxFuture;
use rdkafka::ClientConfig;
use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::client::DefaultClientContext;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};

use self::member::Member;
use self::producer::Producer;
use crate::{Message, Subscription, Transport, TransportError, lock};

const SETUP_TIME: Duration = Duration::from_secs(10);

type Admin = AdminClient<DefaultClientContext>;

/// The Kafka transport.
///
/// A group's members share the topic's partitions, and a key always goes to the same one. A new group starts at the
/// oldest message that the topic still has.
pub struct Kafka {
    settings: BTreeMap<String, String>,
    partitions: i32,
    producer: Mutex<Option<Producer>>,
    known_topics: Mutex<HashSet<String>>,
}

/// librdkafka repeats the value of a setting that it refuses, which may be a secret.
fn unavailable(error: KafkaError) -> TransportError {
    TransportError::Unavailable(match error {
        KafkaError::ClientConfig(_, _, key, _) => format!("the setting `{key}` is unknown, or its value is wrong"),
        error => error.to_string(),
    })
}

impl Kafka {
    /// For brokers such as `localhost:9092`, separated by commas. It does not connect yet.
    pub fn new(brokers: &str) -> Self {
        // Left to itself, OpenSSL frees its state when the process exits, under the client's threads that still use it.
        openssl_sys::init();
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

    fn member_config(&self, topic: &str, group: &str) -> ClientConfig {
        // The client commits in the background, but only the offsets that `acknowledge` has stored.
        self.config(&[
            ("group.id", &*format!("{topic}.{group}")),
            ("enable.auto.offset.store", "false"),
            ("auto.commit.interval.ms", "1000"),
            ("auto.offset.reset", "earliest"),
        ])
    }

    async fn join(
        &self,
        topic: &str,
        config: ClientConfig,
        is_dead: bool,
    ) -> Result<Box<dyn Subscription>, TransportError> {
        self.ensure_topic(topic, is_dead).await?;
        let remover: Option<Admin> = is_dead.then(|| self.config(&[]).create()).transpose().map_err(unavailable)?;
        Ok(Box::new(Member::join(config, topic, remover).await?))
    }

    async fn ensure_topic(&self, topic: &str, is_dead: bool) -> Result<(), TransportError> {
        // Unlike the admin client, a producer is told why a connection fails.
        if !Producer::new(&self.config(&[]))?.finds(topic).await? {
            let admin: Admin = self.config(&[]).create().map_err(unavailable)?;
            let options = AdminOptions::new().request_timeout(Some(SETUP_TIME));
            // -1 asks for the broker's own number of replicas.
            let mut new: NewTopic<'_> = NewTopic::new(topic, self.partitions, TopicReplication::Fixed(-1));
            if is_dead {
                new = new.set("retention.ms", "-1").set("retention.bytes", "-1").set("cleanup.policy", "delete");
            }
            let created = admin.create_topics([&new], &options).await.map_err(unavailable)?;
            if let Some((_, code)) = created
                .into_iter()
                .filter_map(Result::err)
                .find(|(_, code)| *code != RDKafkaErrorCode::TopicAlreadyExists)
            {
                return Err(TransportError::Unavailable(format!("cannot create the topic `{topic}`: {code}")));
            }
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
            if !lock(&self.known_topics).contains(topic) {
                self.ensure_topic(topic, messages.iter().any(|message| message.reason.is_some())).await?;
                lock(&self.known_topics).insert(topic.to_owned());
            }
            let known: Option<Producer> = lock(&self.producer).clone();
            let producer: Producer = known.map_or_else(|| Producer::new(&self.config(producer::SETTINGS)), Ok)?;
            *lock(&self.producer) = Some(producer.clone());
            producer.send(topic, messages).await.inspect_err(|_| {
                // The producer is unusable after an error, and the topic may be gone.
                *lock(&self.producer) = None;
                lock(&self.known_topics).remove(topic);
            })
        })
    }

    fn subscribe<'a>(
        &'a self,
        topic: &'a str,
        group: &'a str,
    ) -> BoxFuture<'a, Result<Box<dyn Subscription>, TransportError>> {
        Box::pin(self.join(topic, self.member_config(topic, group), false))
    }

    fn dead_letters<'a>(&'a self, topic: &'a str) -> BoxFuture<'a, Result<Box<dyn Subscription>, TransportError>> {
        let mut config: ClientConfig = self.member_config(topic, "redrive");
        config.set("auto.offset.reset", "earliest").set("group.id", format!("{topic}.redrive"));
        Box::pin(self.join(topic, config, true))
    }
}
