//! A consumer of one queue.
//!
//! When a process ends, a quorum queue counts a delivery against every message that it held, and drops those that reach
//! its limit. So a member holds one message at a time until it meets one without such a count. An event that ends the
//! process then costs the others one delivery, and is alone in reaching [`crashes`](crate::Options::crashes).
//!
//! Two habits of RabbitMQ decide how a member steps down:
//!
//! - Cancelling a consumer starts the next member while the messages of the first are still out, and can crash a classic
//!   queue of 3.10 (rabbitmq-server#5460). Closing the channel hands the messages back first.
//! - A quorum queue puts a message that is handed back behind those that were handed back earlier (rabbitmq-server#6804). So a
//!   member that holds one of those alone finishes it.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::{FutureExt, StreamExt};
use lapin::message::Delivery;
use lapin::options::BasicAckOptions;
use lapin::protocol::constants::REPLY_SUCCESS;
use lapin::types::FieldTable;
use lapin::{Acker, Channel, Connection, Consumer};

use super::headers;
use super::topology::{Topology, short, unavailable};
use crate::transport::bodies;
use crate::{Message, Subscription, TransportError};

/// Deleting an exchange unbinds its queues without a word to their consumers, so one that is idle this long binds again.
const REBIND_TIME: Duration = Duration::from_secs(5);
/// How long a member that leaves waits for a message that may be on its way.
const ARRIVAL_TIME: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, PartialEq)]
enum Pace {
    /// One at a time.
    Careful,
    /// It holds a message without a count, and is to take many once that is acknowledged.
    Reassured,
    /// It may take many, and has had none yet: another member may have become the active one.
    Waiting,
    Full,
    /// It holds the last message that it is to get.
    Leaving,
}

/// A consumer on a channel of its own.
struct Seat {
    consumer: Consumer,
    channel: Channel,
}

impl Seat {
    async fn take(connection: &Connection, topology: &Topology, prefetch: u16) -> Result<Self, TransportError> {
        let channel: Channel = connection.create_channel().await.map_err(unavailable)?;
        channel.basic_qos(prefetch, Default::default()).await.map_err(unavailable)?;
        let queue = short(topology.queue.as_deref().unwrap_or_default())?;
        let consumer = channel.basic_consume(queue, "".into(), Default::default(), FieldTable::default()).await;
        Ok(Self { consumer: consumer.map_err(|error| topology.explained(error, "read"))?, channel })
    }

    /// The client cancels a consumer that is dropped, so this keeps it until the channel is closed.
    fn vacate(&self) -> impl Future<Output = ()> + use<> {
        let (consumer, channel): (Consumer, Channel) = (self.consumer.clone(), self.channel.clone());
        async move {
            // It fails only if the channel is closed already.
            let _ = channel.close(REPLY_SUCCESS, "OK".into()).await;
            drop(consumer);
        }
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        in_background(self.vacate());
    }
}

/// A connection that is closed when it is dropped. The client would keep it open for a consumer that was still being made,
/// and that consumer would hold the group's messages for good.
struct Line(Arc<Connection>);

impl Drop for Line {
    fn drop(&mut self) {
        let connection: Arc<Connection> = Arc::clone(&self.0);
        in_background(async move { _ = connection.close(REPLY_SUCCESS, "OK".into()).await });
    }
}

/// Without a runtime, the connection's own tasks have ended too.
fn in_background(work: impl Future<Output = ()> + Send + 'static) {
    if let Ok(runtime) = tokio::runtime::Handle::try_current() {
        runtime.spawn(work);
    }
}

pub(super) struct Member {
    seat: Seat,
    pace: Pace,
    prefetch: u16,
    last: Option<Acker>,
    topology: Topology,
    may_bind: bool,
    line: Line,
}

impl Member {
    pub async fn join(connection: Connection, topology: Topology, prefetch: u16) -> Result<Self, TransportError> {
        let line: Line = Line(Arc::new(connection));
        let may_bind: bool = topology.declare(&line.0).await?;
        let (pace, first): (Pace, u16) =
            if topology.is_of_dead_letters() { (Pace::Full, prefetch) } else { (Pace::Careful, 1) };
        let seat: Seat = Seat::take(&line.0, &topology, first).await?;
        Ok(Self { seat, pace, prefetch, last: None, topology, may_bind, line })
    }

    /// A consumer's prefetch cannot be changed, so this makes a new one.
    async fn restart(&mut self, pace: Pace) -> Result<(), TransportError> {
        self.seat.vacate().await;
        let prefetch: u16 = if pace == Pace::Careful { 1 } else { self.prefetch };
        (self.seat, self.pace) = (Seat::take(&self.line.0, &self.topology, prefetch).await?, pace);
        Ok(())
    }

    async fn first(&mut self) -> Result<Delivery, TransportError> {
        loop {
            if let Ok(next) = tokio::time::timeout(REBIND_TIME, self.seat.consumer.next()).await {
                return next.ok_or_else(|| unavailable("the broker ended the subscription"))?.map_err(unavailable);
            }
            if self.may_bind {
                self.topology.declare(&self.line.0).await?;
            }
            // When it takes over, that may be after a crash.
            if self.pace == Pace::Waiting {
                self.restart(Pace::Careful).await?;
            }
        }
    }

    fn accept(&mut self, delivery: Delivery) -> Message {
        let message: Message = headers::message(delivery.data, &delivery.properties);
        self.last = Some(delivery.acker);
        self.pace = match self.pace {
            Pace::Careful if message.redeliveries == 0 && self.prefetch > 1 => Pace::Reassured,
            Pace::Waiting => Pace::Full,
            pace => pace,
        };
        message
    }
}

impl Subscription for Member {
    fn receive(&mut self, limit: usize) -> BoxFuture<'_, Result<Vec<Vec<u8>>, TransportError>> {
        bodies(self, limit)
    }

    fn receive_messages(&mut self, limit: usize) -> BoxFuture<'_, Result<Vec<Message>, TransportError>> {
        Box::pin(async move {
            let first: Delivery = self.first().await?;
            let mut messages: Vec<Message> = vec![self.accept(first)];
            while messages.len() < limit
                && self.pace == Pace::Full
                && let Some(Some(next)) = self.seat.consumer.next().now_or_never()
            {
                messages.push(self.accept(next.map_err(unavailable)?));
            }
            Ok(messages)
        })
    }

    fn acknowledge(&mut self) -> BoxFuture<'_, Result<(), TransportError>> {
        Box::pin(async move {
            let Some(last) = self.last.take() else { return Ok(()) };
            // Otherwise the acknowledgement would bring the next message. The next member may start, as this one is done.
            if self.pace == Pace::Leaving {
                let Seat { consumer, channel } = &self.seat;
                channel.basic_cancel(consumer.tag(), Default::default()).await.map_err(unavailable)?;
            }
            if !last.ack(BasicAckOptions { multiple: true }).await.map_err(unavailable)? {
                return Err(unavailable("the connection ended before the acknowledgement"));
            }
            if self.pace == Pace::Reassured { self.restart(Pace::Waiting).await } else { Ok(()) }
        })
    }

    fn leave(&mut self) -> BoxFuture<'_, Vec<Message>> {
        Box::pin(async move {
            if self.pace == Pace::Careful
                && let Ok(Some(Ok(delivery))) = tokio::time::timeout(ARRIVAL_TIME, self.seat.consumer.next()).await
                && let message = self.accept(delivery)
                && message.redeliveries > 0
            {
                self.pace = Pace::Leaving;
                return vec![message];
            }
            self.seat.vacate().await;
            Vec::new()
        })
    }
}
