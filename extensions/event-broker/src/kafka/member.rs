//! A member of a consumer group.

use std::collections::BTreeMap;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use rdkafka::consumer::{Consumer, StreamConsumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{ClientConfig, Message, Offset, TopicPartitionList};

use super::unavailable;
use crate::{Subscription, TransportError};

const CLOSE_TIME: Duration = Duration::from_secs(10);

pub(super) struct Member {
    /// `None` only during `drop`.
    consumer: Option<StreamConsumer>,
    topic: String,
    next_offsets: BTreeMap<i32, i64>,
}

impl Member {
    pub fn join(config: &ClientConfig, topic: &str) -> Result<Self, TransportError> {
        let consumer: StreamConsumer = config.create().map_err(unavailable)?;
        consumer.subscribe(&[topic]).map_err(unavailable)?;
        Ok(Self { consumer: Some(consumer), topic: topic.to_owned(), next_offsets: BTreeMap::new() })
    }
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
