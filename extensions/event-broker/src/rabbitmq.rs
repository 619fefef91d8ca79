//! RabbitMQ: a durable fanout exchange for each topic, and a durable queue for each group.

mod headers;
mod member;
mod publisher;
mod topology;

use std::fmt;
use std::time::Duration;

use futures_util::future::BoxFuture;
use lapin::tcp::{OwnedIdentity, OwnedTLSConfig};
use lapin::uri::{AMQPScheme, AMQPUri};
use lapin::{Connection, ConnectionProperties};
use tokio::sync::Mutex;

use self::member::Member;
use self::publisher::Publisher;
use self::topology::{Topology, unavailable};
use crate::{BrokerError, Message, Subscription, Transport, TransportError};

const CONNECT_TIME: Duration = Duration::from_secs(15);
/// Enough for the next batch to arrive while one is being fired.
const PREFETCH: u16 = 2 * crate::receiver::BATCH as u16;

/// The RabbitMQ transport.
///
/// One member of a group is active at a time, and another takes over when it leaves: that is how a queue keeps its
/// order. A group gets what is published once it has first subscribed. An exchange or a queue that exists is used as it is.
pub struct RabbitMq {
    uri: AMQPUri,
    tls: OwnedTLSConfig,
    quorum: bool,
    prefetch: u16,
    publisher: Mutex<Option<Publisher>>,
}

impl RabbitMq {
    /// For a URL such as `amqp://user:password@localhost:5672/%2f`, or `amqps://` for TLS. It does not connect yet.
    ///
    /// # Errors
    ///
    /// If it is no such URL. The error does not repeat it, as it may hold a password.
    pub fn new(url: &str) -> Result<Self, BrokerError> {
        let wrong = |_| {
            BrokerError::Setup("write RabbitMQ's URL as `amqp://user:password@host:port/vhost`, or with `amqps`".into())
        };
        Ok(Self {
            uri: url.parse().map_err(wrong)?,
            tls: OwnedTLSConfig::default(),
            quorum: false,
            prefetch: PREFETCH,
            publisher: Mutex::default(),
        })
    }

    /// Logs in with these instead of the URL's. They need no escaping.
    #[must_use]
    pub fn credentials(mut self, user: &str, password: &str) -> Self {
        (self.uri.authority.userinfo.username, self.uri.authority.userinfo.password) =
            (user.to_owned(), password.to_owned());
        self
    }

    /// Trusts these PEM certificates besides the system's. It also turns TLS on, whatever the URL says.
    #[must_use]
    pub fn trust(mut self, certificates: &str) -> Self {
        (self.uri.scheme, self.tls.cert_chain) = (AMQPScheme::AMQPS, Some(certificates.to_owned()));
        self
    }

    /// Shows the broker this PEM certificate, with its PKCS #8 key. It also turns TLS on, whatever the URL says.
    #[must_use]
    pub fn identity(mut self, certificate: &str, key: &str) -> Self {
        (self.uri.scheme, self.tls.identity) =
            (AMQPScheme::AMQPS, Some(OwnedIdentity::PKCS8 { pem: certificate.into(), key: key.into() }));
        self
    }

    /// Makes new queues quorum queues, whatever the broker's default. They count how often an event was delivered, so
    /// that one which [ends the process](crate::Options::crashes) becomes a dead letter.
    #[must_use]
    pub fn quorum(self) -> Self {
        Self { quorum: true, ..self }
    }

    /// How many unacknowledged messages a member may hold: 512 unless set, and at least 1. Give all members of a group the
    /// same number. With 1, receiving is much slower, but a quorum queue keeps its order however often members are killed.
    #[must_use]
    pub fn prefetch(self, messages: u16) -> Self {
        Self { prefetch: messages.max(1), ..self }
    }

    async fn join(&self, topology: Topology, prefetch: u16) -> Result<Box<dyn Subscription>, TransportError> {
        Ok(Box::new(Member::join(self.connect().await?, topology, prefetch).await?))
    }

    async fn connect(&self) -> Result<Connection, TransportError> {
        let connect = async {
            let runtime = lapin::runtime::default_runtime()?;
            Connection::connect_uri_with_config(
                self.uri.clone(),
                ConnectionProperties::default(),
                self.tls.clone(),
                runtime,
            )
            .await
        };
        tokio::time::timeout(CONNECT_TIME, connect)
            .await
            .map_err(|_| unavailable("connecting timed out"))?
            .map_err(unavailable)
    }
}

impl fmt::Debug for RabbitMq {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RabbitMq")
            .field("host", &self.uri.authority.host)
            .field("port", &self.uri.authority.port)
            .finish_non_exhaustive()
    }
}

impl Transport for RabbitMq {
    fn publish<'a>(&'a self, topic: &'a str, messages: &'a [Message]) -> BoxFuture<'a, Result<(), TransportError>> {
        Box::pin(async move {
            let mut slot = self.publisher.lock().await;
            // It is put back only if the broker has answered, so that any other failure leads to a new connection.
            let mut publisher = match slot.take() {
                Some(publisher) => publisher,
                None => Publisher::new(self.connect().await?).await?,
            };
            let is_dead: bool = messages.iter().any(|message| message.reason.is_some());
            let topology: Topology = Topology::of_dead_letters(topic, self.quorum);
            let topology: Topology = Topology { queue: topology.queue.filter(|_| is_dead), ..topology };
            let refused: Vec<usize> = publisher.publish(&topology, messages).await?;
            *slot = Some(publisher);
            if refused.is_empty() { Ok(()) } else { Err(TransportError::NoRoom(refused)) }
        })
    }

    fn subscribe<'a>(
        &'a self,
        topic: &'a str,
        group: &'a str,
    ) -> BoxFuture<'a, Result<Box<dyn Subscription>, TransportError>> {
        let queue: Option<String> = Some(format!("{topic}.{group}"));
        Box::pin(self.join(Topology { topic: topic.to_owned(), queue, quorum: self.quorum }, self.prefetch))
    }

    fn dead_letters<'a>(&'a self, topic: &'a str) -> BoxFuture<'a, Result<Box<dyn Subscription>, TransportError>> {
        Box::pin(self.join(Topology::of_dead_letters(topic, self.quorum), PREFETCH))
    }
}
