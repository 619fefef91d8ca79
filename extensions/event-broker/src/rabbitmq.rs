//! RabbitMQ: a durable fanout exchange for each topic, and a durable queue for each group.

mod headers;
mod member;
mod topology;

use std::collections::HashSet;
use std::fmt;
use std::time::Duration;

use futures_util::future::BoxFuture;
use lapin::tcp::{OwnedIdentity, OwnedTLSConfig};
use lapin::uri::{AMQPScheme, AMQPUri};
use lapin::{Channel, Connection, ConnectionProperties};
use tokio::sync::Mutex;

use self::member::Member;
use self::topology::{Topology, short, unavailable};
use crate::{BrokerError, Message, Subscription, Transport, TransportError};

const CONNECT_TIME: Duration = Duration::from_secs(15);

/// The RabbitMQ transport.
///
/// One member of a group is active at a time, and another takes over when it leaves: that is how a queue keeps its
/// order. A group gets what is published once it has first subscribed. An exchange or a queue that exists is used as it is.
pub struct RabbitMq {
    uri: AMQPUri,
    tls: OwnedTLSConfig,
    quorum: bool,
    publisher: Mutex<Option<Publisher>>,
}

struct Publisher {
    connection: Connection,
    channel: Channel,
    declared: HashSet<String>,
}

/// RabbitMQ answers a message that is too large by closing the channel.
fn classify(error: lapin::Error) -> TransportError {
    let text = error.to_string();
    if text.contains("PRECONDITION") && text.contains("message size") {
        TransportError::Rejected(text)
    } else {
        TransportError::Unavailable(text)
    }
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

    async fn join(&self, topology: Topology) -> Result<Box<dyn Subscription>, TransportError> {
        let (connection, channel): (Connection, Channel) = self.connect().await?;
        Ok(Box::new(Member::join(connection, channel, topology).await?))
    }

    async fn connect(&self) -> Result<(Connection, Channel), TransportError> {
        let connect = async {
            let runtime = lapin::runtime::default_runtime()?;
            let connection = Connection::connect_uri_with_config(
                self.uri.clone(),
                ConnectionProperties::default(),
                self.tls.clone(),
                runtime,
            )
            .await?;
            connection.create_channel().await.map(|channel| (connection, channel))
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

impl Publisher {
    async fn publish(&mut self, topology: Topology, messages: &[Message]) -> Result<(), TransportError> {
        // The dead letters' queue may have been deleted to empty it.
        if topology.queue.is_some() || !self.declared.contains(&topology.topic) {
            topology.declare(&self.connection).await?;
            self.declared.insert(topology.topic.clone());
        }
        let (exchange, mut confirms) = (short(&topology.topic)?, Vec::with_capacity(messages.len()));
        for message in messages {
            let properties: lapin::BasicProperties = headers::properties(message);
            confirms.push(
                self.channel
                    .basic_publish(exchange.clone(), "".into(), Default::default(), &message.body, properties)
                    .await
                    .map_err(classify)?,
            );
        }
        for confirm in confirms {
            if !confirm.await.map_err(classify)?.is_ack() {
                return Err(unavailable("the broker did not confirm a message"));
            }
        }
        Ok(())
    }
}

impl Transport for RabbitMq {
    fn publish<'a>(&'a self, topic: &'a str, messages: &'a [Message]) -> BoxFuture<'a, Result<(), TransportError>> {
        Box::pin(async move {
            let mut slot = self.publisher.lock().await;
            // It is put back only if all goes well, so that any failure leads to a new connection.
            let mut publisher = match slot.take() {
                Some(publisher) => publisher,
                None => {
                    let (connection, channel) = self.connect().await?;
                    channel.confirm_select(Default::default()).await.map_err(unavailable)?;
                    Publisher { connection, channel, declared: HashSet::new() }
                }
            };
            let is_dead: bool = messages.iter().any(|message| message.reason.is_some());
            let topology: Topology = Topology::of_dead_letters(topic, self.quorum);
            publisher.publish(Topology { queue: topology.queue.filter(|_| is_dead), ..topology }, messages).await?;
            *slot = Some(publisher);
            Ok(())
        })
    }

    fn subscribe<'a>(
        &'a self,
        topic: &'a str,
        group: &'a str,
    ) -> BoxFuture<'a, Result<Box<dyn Subscription>, TransportError>> {
        Box::pin(self.join(Topology {
            topic: topic.to_owned(),
            queue: Some(format!("{topic}.{group}")),
            quorum: self.quorum,
        }))
    }

    fn dead_letters<'a>(&'a self, topic: &'a str) -> BoxFuture<'a, Result<Box<dyn Subscription>, TransportError>> {
        Box::pin(self.join(Topology::of_dead_letters(topic, self.quorum)))
    }
}
