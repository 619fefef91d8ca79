//! Making the exchanges and queues that are missing, and leaving alone those that are there.

use std::fmt;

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

/// Whether a passive declaration has found what it asked for. If not, the broker has closed the channel, and it is replaced.
async fn found<T>(
    answer: lapin::Result<T>,
    channel: &mut Channel,
    connection: &Connection,
) -> Result<bool, TransportError> {
    match answer {
        Ok(_) => Ok(true),
        Err(error) if error.to_string().contains("NOT_FOUND") => {
            *channel = connection.create_channel().await.map_err(unavailable)?;
            Ok(false)
        }
        Err(error) => Err(unavailable(error)),
    }
}

impl Topology {
    /// Their queue has the name of their exchange.
    pub fn of_dead_letters(topic: &str, quorum: bool) -> Self {
        Self { topic: topic.to_owned(), queue: Some(topic.to_owned()), quorum }
    }

    pub fn is_of_dead_letters(&self) -> bool {
        self.queue.as_ref() == Some(&self.topic)
    }

    fn arguments(&self) -> FieldTable {
        let mut arguments: FieldTable = FieldTable::default();
        if self.quorum {
            arguments.insert("x-queue-type".into(), AMQPValue::LongString("quorum".into()));
        }
        if !self.is_of_dead_letters() {
            arguments.insert("x-single-active-consumer".into(), AMQPValue::Boolean(true));
        }
        arguments
    }

    pub async fn declare(&self, connection: &Connection) -> Result<(), TransportError> {
        let (mut channel, exchange): (Channel, ShortString) =
            (connection.create_channel().await.map_err(unavailable)?, short(&self.topic)?);
        let declare = |channel: Channel, passive: bool| {
            let (name, options) =
                (exchange.clone(), ExchangeDeclareOptions { durable: true, passive, ..Default::default() });
            async move { channel.exchange_declare(name, ExchangeKind::Fanout, options, FieldTable::default()).await }
        };
        if !found(declare(channel.clone(), true).await, &mut channel, connection).await? {
            declare(channel.clone(), false).await.map_err(unavailable)?;
        }
        let Some(queue) = self.queue.as_deref().map(short).transpose()? else { return Ok(()) };
        let options = |passive: bool| QueueDeclareOptions { durable: true, passive, ..Default::default() };
        let answer = channel.queue_declare(queue.clone(), options(true), FieldTable::default()).await;
        let was_there: bool = found(answer, &mut channel, connection).await?;
        if !was_there {
            channel.queue_declare(queue.clone(), options(false), self.arguments()).await.map_err(unavailable)?;
        }
        // A bridge sends with no routing key. On a topic exchange, other programs' keys are wanted too.
        for key in ["", "#"] {
            match channel
                .queue_bind(queue.clone(), exchange.clone(), key.into(), Default::default(), FieldTable::default())
                .await
            {
                // Whoever made the queue, and keeps this user from binding it, has bound it.
                Err(error) if was_there && error.to_string().contains("ACCESS_REFUSED") => break,
                bound => bound.map_err(unavailable)?,
            }
        }
        Ok(())
    }
}
