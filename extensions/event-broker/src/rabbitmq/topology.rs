//! Making the exchanges and queues that are missing, and leaving alone those that are there.

use std::fmt;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use lapin::options::{ExchangeDeclareOptions, QueueDeclareOptions};
use lapin::types::{AMQPValue, FieldTable, ShortString};
use lapin::{Channel, Connection, ExchangeKind};

use crate::TransportError;

pub(super) fn unavailable(error: impl fmt::Display) -> TransportError {
    TransportError::Unavailable(error.to_string())
}

pub(super) fn short(name: &str) -> Result<ShortString, TransportError> {
    ShortString::try_new(name).map_err(unavailable)
}

/// A topic's exchange, and perhaps a queue that is bound to it.
pub(super) struct Topology {
    pub topic: String,
    pub queue: Option<String>,
    pub quorum: bool,
}

/// As good as none. RabbitMQ 4 takes -1 for that, which earlier versions refuse.
const DELIVERY_LIMIT: i32 = i32::MAX;

/// A call that fails closes its channel, so each gets a new one.
async fn open(connection: &Connection) -> Result<Channel, TransportError> {
    connection.create_channel().await.map_err(unavailable)
}

impl Topology {
    /// Their queue has the name of their exchange.
    pub fn of_dead_letters(topic: &str, quorum: bool) -> Self {
        Self { topic: topic.to_owned(), queue: Some(topic.to_owned()), quorum }
    }

    pub fn is_of_dead_letters(&self) -> bool {
        self.queue.as_ref() == Some(&self.topic)
    }

    fn arguments(&self, may_be_quorum: bool) -> FieldTable {
        let mut arguments: FieldTable = FieldTable::default();
        if self.quorum {
            arguments.insert("x-queue-type".into(), AMQPValue::LongString("quorum".into()));
        }
        if may_be_quorum {
            // At its default limit, RabbitMQ 4 deletes a message that has been handed back, or looked at, 20 times.
            arguments.insert("x-delivery-limit".into(), AMQPValue::LongInt(DELIVERY_LIMIT));
        }
        if !self.is_of_dead_letters() {
            arguments.insert("x-single-active-consumer".into(), AMQPValue::Boolean(true));
        }
        arguments
    }

    /// Says what an operator has to make.
    pub fn missing(&self, problem: impl fmt::Display) -> TransportError {
        let queue: String = self.queue.iter().map(|queue| format!(", and the queue `{queue}` bound to it")).collect();
        unavailable(format_args!(
            "{problem}; give this user the `configure` permission, or make the exchange `{}`{queue}",
            self.topic
        ))
    }

    /// Adds the mend to an error of a call that needs this permission.
    pub fn explained(&self, error: lapin::Error, permission: &str) -> TransportError {
        match error.to_string() {
            text if text.contains("NOT_FOUND") => self.missing(text),
            text if !text.contains("ACCESS_REFUSED") => unavailable(text),
            text if permission == "configure" => self.missing(text),
            text => unavailable(format_args!("{text}; for that, this user needs the permission to {permission}")),
        }
    }

    /// Runs a passive declaration, and a real one if that finds nothing. Returns whether it has made something.
    async fn ensure(
        &self,
        connection: &Connection,
        declare: impl Fn(Channel, bool) -> BoxFuture<'static, lapin::Result<()>>,
    ) -> Result<bool, TransportError> {
        match declare(open(connection).await?, true).await {
            Err(error) if error.to_string().contains("NOT_FOUND") => {
                let made: lapin::Result<()> = declare(open(connection).await?, false).await;
                made.map(|()| true).map_err(|error| self.explained(error, "configure"))
            }
            // Some versions ask for `configure` even to look. Using the thing then shows whether it is there.
            Err(error) if error.to_string().contains("ACCESS_REFUSED") => Ok(false),
            looked => looked.map(|()| false).map_err(unavailable),
        }
    }

    /// Returns whether this user may bind the queue.
    pub async fn declare(&self, connection: &Connection) -> Result<bool, TransportError> {
        let exchange: ShortString = short(&self.topic)?;
        self.ensure(connection, |channel, passive| {
            let (name, options) =
                (exchange.clone(), ExchangeDeclareOptions { durable: true, passive, ..Default::default() });
            Box::pin(async move {
                channel.exchange_declare(name, ExchangeKind::Fanout, options, FieldTable::default()).await
            })
        })
        .await?;
        let Some(queue) = self.queue.as_deref().map(short).transpose()? else { return Ok(false) };
        let ensure_queue = |may_be_quorum: bool| {
            let queue: &ShortString = &queue;
            self.ensure(connection, move |channel, passive| {
                let options = QueueDeclareOptions { durable: true, passive, ..Default::default() };
                let (name, arguments) = (queue.clone(), self.arguments(may_be_quorum));
                async move { channel.queue_declare(name, options, arguments).await.map(drop) }.boxed()
            })
        };
        // Quorum queues may be the broker's default. If they are not, it refuses their delivery limit.
        let is_new: bool = match ensure_queue(self.quorum || self.is_of_dead_letters()).await {
            Err(error) if !self.quorum && error.to_string().contains("x-delivery-limit") => ensure_queue(false).await?,
            ensured => ensured?,
        };
        let channel: Channel = open(connection).await?;
        // A bridge sends with no routing key. On a topic exchange, other programs' keys are wanted too.
        for key in ["", "#"] {
            match channel
                .queue_bind(queue.clone(), exchange.clone(), key.into(), Default::default(), FieldTable::default())
                .await
            {
                // Whoever made the queue, and keeps this user from binding it, has bound it.
                Err(error) if !is_new && error.to_string().contains("ACCESS_REFUSED") => return Ok(false),
                bound => {
                    bound.map_err(|error| self.explained(error, "write to the queue and read from the exchange"))?
                }
            }
        }
        Ok(true)
    }
}
