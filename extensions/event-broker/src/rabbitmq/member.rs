//! A consumer of one queue.
//!
//! When a process ends, a quorum queue counts a delivery against every message that it held, and drops those that reach
//! its limit. So a member holds one message at a time until it meets one that is not a redelivery. An event that ends the
//! process then costs the others one delivery, and is alone in reaching [`crashes`](crate::Options::crashes).

use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::{FutureExt, StreamExt};
use lapin::message::Delivery;
use lapin::options::BasicAckOptions;
use lapin::types::FieldTable;
use lapin::{Acker, Channel, Connection, Consumer};

use super::headers;
use super::topology::{Topology, short, unavailable};
use crate::transport::bodies;
use crate::{Message, Subscription, TransportError};

/// Deleting an exchange unbinds its queues without a word to their consumers, so one that is idle this long binds again.
const REBIND_TIME: Duration = Duration::from_secs(5);
/// Enough for the next batch to arrive while one is being fired.
const PREFETCH: u16 = 2 * crate::receiver::BATCH as u16;

#[derive(Clone, Copy, PartialEq)]
enum Pace {
    /// One at a time.
    Careful,
    /// It holds a new message, and is to take many once that is acknowledged.
    Reassured,
    /// It may take many, and has had none yet: another member may have become the active one.
    Waiting,
    Full,
    /// It has been waiting in vain. When it takes over, that may be after a crash, so it is to be careful again.
    Cancelled,
}

pub(super) struct Member {
    consumer: Consumer,
    pace: Pace,
    last: Option<Acker>,
    topology: Topology,
    channel: Channel,
    connection: Connection,
}

async fn consume(channel: &Channel, topology: &Topology, pace: Pace) -> Result<Consumer, TransportError> {
    channel
        .basic_qos(if pace == Pace::Careful { 1 } else { PREFETCH }, Default::default())
        .await
        .map_err(unavailable)?;
    let queue = short(topology.queue.as_deref().unwrap_or_default())?;
    channel.basic_consume(queue, "".into(), Default::default(), FieldTable::default()).await.map_err(unavailable)
}

impl Member {
    pub async fn join(connection: Connection, channel: Channel, topology: Topology) -> Result<Self, TransportError> {
        topology.declare(&connection).await?;
        let pace: Pace = if topology.is_of_dead_letters() { Pace::Full } else { Pace::Careful };
        Ok(Self {
            consumer: consume(&channel, &topology, pace).await?,
            pace,
            last: None,
            topology,
            channel,
            connection,
        })
    }

    /// The stream ends after the messages that were on their way.
    async fn cancel(&mut self) -> Result<(), TransportError> {
        self.channel.basic_cancel(self.consumer.tag(), Default::default()).await.map_err(unavailable)
    }

    async fn restart(&mut self, pace: Pace) -> Result<(), TransportError> {
        (self.consumer, self.pace) = (consume(&self.channel, &self.topology, pace).await?, pace);
        Ok(())
    }

    async fn first(&mut self) -> Result<Delivery, TransportError> {
        loop {
            match (tokio::time::timeout(REBIND_TIME, self.consumer.next()).await, self.pace) {
                (Ok(Some(delivery)), _) => return delivery.map_err(unavailable),
                (Ok(None), Pace::Cancelled) => self.restart(Pace::Careful).await?,
                (Ok(None), _) => return Err(unavailable("the broker ended the subscription")),
                (Err(_), pace) => {
                    self.topology.declare(&self.connection).await?;
                    if pace == Pace::Waiting {
                        self.pace = Pace::Cancelled;
                        self.cancel().await?;
                    }
                }
            }
        }
    }
}

impl Subscription for Member {
    fn receive(&mut self, limit: usize) -> BoxFuture<'_, Result<Vec<Vec<u8>>, TransportError>> {
        bodies(self, limit)
    }

    fn receive_messages(&mut self, limit: usize) -> BoxFuture<'_, Result<Vec<Message>, TransportError>> {
        Box::pin(async move {
            let (mut next, mut messages): (Option<Delivery>, Vec<Message>) = (Some(self.first().await?), Vec::new());
            while let Some(Delivery { data, properties, redelivered, acker, .. }) = next {
                messages.push(headers::message(data, &properties));
                self.last = Some(acker);
                self.pace = match self.pace {
                    Pace::Careful if !redelivered => Pace::Reassured,
                    Pace::Waiting => Pace::Full,
                    pace => pace,
                };
                let more =
                    (messages.len() < limit && self.pace == Pace::Full).then(|| self.consumer.next().now_or_never());
                next = more.flatten().flatten().transpose().map_err(unavailable)?;
            }
            Ok(messages)
        })
    }

    fn acknowledge(&mut self) -> BoxFuture<'_, Result<(), TransportError>> {
        Box::pin(async move {
            let Some(last) = self.last.take() else { return Ok(()) };
            // A consumer's prefetch cannot be changed. It gets no more before this acknowledgement, so none is left behind.
            if self.pace == Pace::Reassured {
                self.cancel().await?;
            }
            if !last.ack(BasicAckOptions { multiple: true }).await.map_err(unavailable)? {
                return Err(unavailable("the connection ended before the acknowledgement"));
            }
            if self.pace == Pace::Reassured { self.restart(Pace::Waiting).await } else { Ok(()) }
        })
    }
}
