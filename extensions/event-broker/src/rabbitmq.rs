//! RabbitMQ: a durable fanout exchange for each topic, and a durable queue for each group.

use std::collections::HashSet;
use std::fmt;
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::{FutureExt, StreamExt};
use lapin::options::{BasicAckOptions, ExchangeDeclareOptions, QueueDeclareOptions};
use lapin::tcp::{OwnedIdentity, OwnedTLSConfig};
use lapin::types::{AMQPValue, FieldTable, ShortString};
use lapin::uri::{AMQPScheme, AMQPUri};
use lapin::{Acker, BasicProperties, Channel, Connection, ConnectionProperties, Consumer, ExchangeKind};
use tokio::sync::Mutex;

use crate::transport::{CONTENT_TYPE, REASON_HEADER};
use crate::{BrokerError, Message, Subscription, Transport, TransportError};

const CONNECT_TIME: Duration = Duration::from_secs(15);
/// Deleting an exchange unbinds its queues without a word to their consumers, so one that is idle this long binds again.
const REBIND_TIME: Duration = Duration::from_secs(5);
const PERSISTENT: u8 = 2;
/// Enough for the next batch to arrive while one is being fired.
const PREFETCH: u16 = 2 * crate::receiver::BATCH as u16;

/// The RabbitMQ transport.
///
/// One member of a group is active at a time, and another takes over when it leaves: that is how a queue keeps its
/// order. A group gets what is published once it has first subscribed.
pub struct RabbitMq {
    uri: AMQPUri,
    tls: OwnedTLSConfig,
    publisher: Mutex<Option<Publisher>>,
}

struct Publisher {
    _connection: Connection,
    channel: Channel,
    declared: HashSet<String>,
}

fn unavailable(error: impl fmt::Display) -> TransportError {
    TransportError::Unavailable(error.to_string())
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

fn short(name: &str) -> Result<ShortString, TransportError> {
    ShortString::try_new(name).map_err(unavailable)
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
        Ok(Self { uri: url.parse().map_err(wrong)?, tls: OwnedTLSConfig::default(), publisher: Mutex::default() })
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

/// Declares the topic's exchange, and perhaps a queue that is bound to it.
async fn declare(channel: &Channel, topic: &str, queue: Option<(&str, FieldTable)>) -> Result<(), TransportError> {
    let durable = ExchangeDeclareOptions { durable: true, ..Default::default() };
    channel
        .exchange_declare(short(topic)?, ExchangeKind::Fanout, durable, FieldTable::default())
        .await
        .map_err(unavailable)?;
    let Some((queue, arguments)) = queue else { return Ok(()) };
    channel
        .queue_declare(short(queue)?, QueueDeclareOptions { durable: true, ..Default::default() }, arguments)
        .await
        .map_err(unavailable)?;
    channel
        .queue_bind(short(queue)?, short(topic)?, "".into(), Default::default(), FieldTable::default())
        .await
        .map_err(unavailable)
}

async fn declare_group(channel: &Channel, topic: &str, queue: &str) -> Result<(), TransportError> {
    let mut arguments: FieldTable = FieldTable::default();
    arguments.insert("x-single-active-consumer".into(), AMQPValue::Boolean(true));
    declare(channel, topic, Some((queue, arguments))).await
}

impl Publisher {
    async fn publish(&mut self, topic: &str, messages: &[Message]) -> Result<(), TransportError> {
        let keep = messages.iter().any(|message| message.reason.is_some()).then(|| (topic, FieldTable::default()));
        // The dead letters' queue may have been deleted to empty it.
        if keep.is_some() || !self.declared.contains(topic) {
            declare(&self.channel, topic, keep).await?;
            self.declared.insert(topic.to_owned());
        }
        let (exchange, mut confirms) = (short(topic)?, Vec::with_capacity(messages.len()));
        for message in messages {
            let mut properties =
                BasicProperties::default().with_delivery_mode(PERSISTENT).with_content_type(CONTENT_TYPE.into());
            if let Some(reason) = &message.reason {
                let mut headers = FieldTable::default();
                headers.insert(REASON_HEADER.into(), AMQPValue::LongString(reason.as_str().into()));
                properties = properties.with_headers(headers);
            }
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
                    Publisher { _connection: connection, channel, declared: HashSet::new() }
                }
            };
            publisher.publish(topic, messages).await?;
            *slot = Some(publisher);
            Ok(())
        })
    }

    fn subscribe<'a>(
        &'a self,
        topic: &'a str,
        group: &'a str,
    ) -> BoxFuture<'a, Result<Box<dyn Subscription>, TransportError>> {
        Box::pin(async move {
            let ((connection, channel), queue) = (self.connect().await?, format!("{topic}.{group}"));
            declare_group(&channel, topic, &queue).await?;
            channel.basic_qos(PREFETCH, Default::default()).await.map_err(unavailable)?;
            let consumer = channel
                .basic_consume(short(&queue)?, "".into(), Default::default(), FieldTable::default())
                .await
                .map_err(unavailable)?;
            Ok(Box::new(Member {
                consumer,
                last: None,
                topic: topic.to_owned(),
                queue,
                channel,
                _connection: connection,
            }) as _)
        })
    }
}

struct Member {
    consumer: Consumer,
    last: Option<Acker>,
    topic: String,
    queue: String,
    channel: Channel,
    _connection: Connection,
}

impl Subscription for Member {
    fn receive(&mut self, limit: usize) -> BoxFuture<'_, Result<Vec<Vec<u8>>, TransportError>> {
        Box::pin(async move {
            let (mut next, mut bodies) = loop {
                match tokio::time::timeout(REBIND_TIME, self.consumer.next()).await {
                    Ok(first) => break (Some(first), Vec::new()),
                    Err(_) => declare_group(&self.channel, &self.topic, &self.queue).await?,
                }
            };
            while let Some(delivery) = next {
                let delivery =
                    delivery.ok_or_else(|| unavailable("the broker ended the subscription"))?.map_err(unavailable)?;
                bodies.push(delivery.data);
                self.last = Some(delivery.acker);
                next = if bodies.len() < limit { self.consumer.next().now_or_never() } else { None };
            }
            Ok(bodies)
        })
    }

    fn acknowledge(&mut self) -> BoxFuture<'_, Result<(), TransportError>> {
        Box::pin(async move {
            let Some(last) = self.last.take() else { return Ok(()) };
            let sent = last.ack(BasicAckOptions { multiple: true }).await.map_err(unavailable)?;
            if sent { Ok(()) } else { Err(unavailable("the connection ended before the acknowledgement")) }
        })
    }
}
