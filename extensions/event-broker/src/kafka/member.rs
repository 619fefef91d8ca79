//! A member of a consumer group.

use std::collections::BTreeMap;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Either, select};
use rdkafka::admin::AdminOptions;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer, ConsumerContext, Rebalance, StreamConsumer};
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::message::{BorrowedMessage, Headers, Message as _};
use rdkafka::{ClientConfig, ClientContext, Offset, TopicPartitionList};
use tokio::sync::Notify;

use super::{Admin, SETUP_TIME, unavailable};
use crate::transport::bodies;
use crate::{Message, Subscription, TransportError};

const CLOSE_TIME: Duration = Duration::from_secs(10);

/// Tells when the member has been given its partitions, which may be none.
struct Assigned(Arc<Notify>);

impl ClientContext for Assigned {}

impl ConsumerContext for Assigned {
    fn post_rebalance(&self, _: &BaseConsumer<Self>, rebalance: &Rebalance<'_>) {
        if matches!(rebalance, Rebalance::Assign(_)) {
            self.0.notify_one();
        }
    }
}

/// A message, with its partition and offset.
type Placed = (Message, i32, i64);

fn placed(record: BorrowedMessage<'_>) -> Placed {
    let headers = record
        .headers()
        .into_iter()
        .flat_map(|headers| (0..headers.count()).filter_map(|index| header(headers, index)));
    let key: Option<String> = record.key().map(|key| String::from_utf8_lossy(key).into_owned());
    let message: Message = Message { key, ..Message::new(record.payload().unwrap_or_default()) };
    (message.with_headers(headers), record.partition(), record.offset())
}

/// The client panics at a name that is not UTF-8, which no message may make a bridge do.
fn header(headers: &impl Headers, index: usize) -> Option<(String, Vec<u8>)> {
    event_registry::catch(|| {
        headers.try_get(index).and_then(|header| Some((header.key.to_owned(), header.value?.to_vec())))
    })
    .ok()?
}

/// Commits the present end of each partition in which the group has no place yet. The client would look for the end only
/// some time after each assignment, and miss what is sent until then.
fn pin_to_end(config: &ClientConfig, topic: &str) -> KafkaResult<()> {
    let consumer: BaseConsumer = config.create()?;
    let (mut all, mut ends): (TopicPartitionList, TopicPartitionList) = Default::default();
    for partition in
        consumer.fetch_metadata(Some(topic), SETUP_TIME)?.topics().iter().flat_map(|topic| topic.partitions())
    {
        all.add_partition(topic, partition.id());
    }
    for new in
        consumer.committed_offsets(all, SETUP_TIME)?.elements().iter().filter(|place| place.offset() == Offset::Invalid)
    {
        let (_, end): (i64, i64) = consumer.fetch_watermarks(topic, new.partition(), SETUP_TIME)?;
        ends.add_partition_offset(topic, new.partition(), Offset::Offset(end))?;
    }
    match if ends.count() > 0 { consumer.commit(&ends, CommitMode::Sync) } else { Ok(()) } {
        // The group has members, and so has started.
        Err(error) if error.rdkafka_error_code() == Some(RDKafkaErrorCode::UnknownMemberId) => Ok(()),
        committed => committed,
    }
}

pub(super) struct Member {
    /// `None` only during `drop`.
    consumer: Option<StreamConsumer<Assigned>>,
    topic: String,
    /// A message that came while it was joining, or an error that came in the middle of a batch.
    first: Option<Result<Placed, TransportError>>,
    next_offsets: BTreeMap<i32, i64>,
    /// Deletes the dead letters that have been acknowledged. They would outlast the group's offsets, and be sent again.
    remover: Option<Admin>,
}

impl Member {
    /// Returns once it has its partitions.
    pub async fn join(config: ClientConfig, topic: &str, remover: Option<Admin>) -> Result<Self, TransportError> {
        if matches!(config.get("auto.offset.reset"), Some("latest" | "largest" | "end")) {
            let (config, topic): (ClientConfig, String) = (config.clone(), topic.to_owned());
            let pinned = tokio::task::spawn_blocking(move || pin_to_end(&config, &topic)).await;
            pinned.unwrap_or(Err(KafkaError::Canceled)).map_err(unavailable)?;
        }
        let assigned: Arc<Notify> = Arc::default();
        let consumer: StreamConsumer<Assigned> =
            config.create_with_context(Assigned(Arc::clone(&assigned))).map_err(unavailable)?;
        consumer.subscribe(&[topic]).map_err(unavailable)?;
        let mut member: Self = Self {
            consumer: Some(consumer),
            topic: topic.to_owned(),
            first: None,
            next_offsets: BTreeMap::new(),
            remover,
        };
        member.first = loop {
            match select(pin!(assigned.notified()), pin!(member.next())).await {
                Either::Left(_) => break None,
                // The other brokers will do.
                Either::Right((Err(error), _)) if is_of_one_broker(&error) => {}
                Either::Right((first, _)) => break Some(Ok(first.map_err(unavailable)?)),
            }
        };
        Ok(member)
    }

    async fn next(&self) -> KafkaResult<Placed> {
        self.consumer.as_ref().ok_or(KafkaError::Canceled)?.recv().await.map(placed)
    }
}

fn is_of_one_broker(error: &KafkaError) -> bool {
    matches!(error.rdkafka_error_code(), Some(RDKafkaErrorCode::BrokerTransportFailure | RDKafkaErrorCode::Resolve))
}

/// The client recovers from all but fatal errors by itself. It does not make a deleted topic again, as a new member does.
fn classify(error: KafkaError) -> TransportError {
    use RDKafkaErrorCode::{Fatal, UnknownPartition, UnknownTopic, UnknownTopicOrPartition};
    match error {
        KafkaError::MessageConsumption(Fatal | UnknownPartition | UnknownTopic | UnknownTopicOrPartition) => {
            unavailable(error)
        }
        KafkaError::MessageConsumption(_) | KafkaError::PartitionEOF(_) => {
            TransportError::Interrupted(error.to_string())
        }
        fatal => unavailable(fatal),
    }
}

impl Subscription for Member {
    fn receive(&mut self, limit: usize) -> BoxFuture<'_, Result<Vec<Vec<u8>>, TransportError>> {
        bodies(self, limit)
    }

    fn receive_messages(&mut self, limit: usize) -> BoxFuture<'_, Result<Vec<Message>, TransportError>> {
        Box::pin(async move {
            let first: Placed = match self.first.take() {
                Some(first) => first?,
                None => self.next().await.map_err(classify)?,
            };
            let (mut next, mut messages): (Option<Placed>, Vec<Message>) = (Some(first), Vec::new());
            while let Some((message, partition, offset)) = next.take() {
                messages.push(message);
                self.next_offsets.insert(partition, offset + 1);
                if messages.len() < limit {
                    match self.next().now_or_never().transpose() {
                        Ok(more) => next = more,
                        Err(error) => self.first = Some(Err(classify(error))),
                    }
                }
            }
            Ok(messages)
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
        let options: AdminOptions = AdminOptions::new().request_timeout(Some(SETUP_TIME));
        let remover: Option<&Admin> = self.remover.as_ref().filter(|_| result.is_ok() && offsets.count() > 0);
        let removal = remover.map(|remover| remover.delete_records(&offsets, &options));
        Box::pin(async move {
            let Some(removal) = removal else { return result };
            let removed: KafkaResult<()> =
                removal.await.and_then(|ends| ends.elements().iter().try_for_each(|end| end.error()));
            removed.map_err(|error| TransportError::Interrupted(error.to_string()))
        })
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
