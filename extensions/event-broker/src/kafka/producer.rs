//! Sending in order, and saying why it failed.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{DeliveryFuture, FutureProducer, FutureRecord, Producer as _};
use rdkafka::{ClientConfig, ClientContext};

use super::{SETUP_TIME, unavailable};
use crate::{Message, TransportError, lock};

/// What a partition has of a batch must be an unbroken start of it, or sending it again would change the order. So no
/// message may time out by itself, and a request that fails for good stops the producer.
pub(super) const SETTINGS: &[(&str, &str)] = &[
    ("enable.idempotence", "true"),
    ("enable.gapless.guarantee", "true"),
    ("message.timeout.ms", "0"),
    ("linger.ms", "1"),
    // As in Java's client.
    ("partitioner", "murmur2_random"),
];

/// librdkafka's default for `socket.timeout.ms`.
const STALL_MS: u64 = 60_000;

/// Keeps the client's last complaint, which says why a call only timed out.
#[derive(Clone, Default)]
struct Complaint(Arc<Mutex<String>>);

impl ClientContext for Complaint {
    fn error(&self, error: KafkaError, reason: &str) {
        if error.rdkafka_error_code() != Some(RDKafkaErrorCode::AllBrokersDown) {
            reason.clone_into(&mut lock(&self.0));
        }
    }
}

#[derive(Clone)]
pub(super) struct Producer {
    client: FutureProducer<Complaint>,
    complaint: Complaint,
    /// How long it waits for the next confirmation. The client would retry for ever, even where only a new one helps.
    stall: Duration,
}

impl Producer {
    pub fn new(config: &ClientConfig) -> Result<Self, TransportError> {
        let complaint: Complaint = Complaint::default();
        let stall: u64 = config.get("socket.timeout.ms").and_then(|time| time.parse().ok()).unwrap_or(STALL_MS);
        let client: FutureProducer<Complaint> = config.create_with_context(complaint.clone()).map_err(unavailable)?;
        Ok(Self { client, complaint, stall: Duration::from_millis(stall) })
    }

    fn explained(&self, problem: impl std::fmt::Display) -> TransportError {
        TransportError::Unavailable(match lock(&self.complaint.0).as_str() {
            "" => problem.to_string(),
            complaint => format!("{problem}; the client last said: {complaint}"),
        })
    }

    /// Whether the cluster has this topic.
    pub async fn finds(self, topic: &str) -> Result<bool, TransportError> {
        let name: String = topic.to_owned();
        // Asking for the topic by name could create it, with the broker's settings.
        let look = move || match self.client.client().fetch_metadata(None, SETUP_TIME) {
            Ok(cluster) => Ok(cluster.topics().iter().any(|topic| topic.name() == name)),
            Err(error) => Err(self.explained(error)),
        };
        tokio::task::spawn_blocking(look).await.map_err(|error| TransportError::Unavailable(error.to_string()))?
    }

    fn enqueue(&self, topic: &str, message: &Message) -> Result<DeliveryFuture, KafkaError> {
        let insert =
            |headers: OwnedHeaders, (key, value): (&str, &[u8])| headers.insert(Header { key, value: Some(value) });
        let headers: OwnedHeaders = message.outgoing_headers().fold(OwnedHeaders::new(), insert);
        let record: FutureRecord<'_, String, Vec<u8>> =
            FutureRecord { key: message.key.as_ref(), ..FutureRecord::to(topic) };
        self.client.send_result(record.payload(&message.body).headers(headers)).map_err(|(error, _)| error)
    }

    pub async fn send(&self, topic: &str, messages: &[Message]) -> Result<(), TransportError> {
        let mut errors: Vec<KafkaError> = Vec::new();
        let deliveries: Vec<DeliveryFuture> = messages
            .iter()
            .map_while(|message| self.enqueue(topic, message).map_err(|error| errors.push(error)).ok())
            .collect();
        // One refusal fails other messages too, so all the answers are needed to tell a refusal from an outage.
        for delivery in deliveries {
            match tokio::time::timeout(self.stall, delivery).await {
                Ok(Ok(answer)) => errors.extend(answer.err().map(|(error, _)| error)),
                Ok(Err(_)) => errors.push(KafkaError::Canceled),
                Err(_) => return Err(self.explained(format_args!("no confirmation for {:?}", self.stall))),
            }
        }
        if let Some(refusal) = errors.iter().find(|error| is_refusal(error)) {
            return Err(TransportError::Rejected(refusal.to_string()));
        }
        errors.first().map_or(Ok(()), |error| Err(self.explained(error)))
    }
}

fn is_refusal(error: &KafkaError) -> bool {
    use RDKafkaErrorCode::{InvalidRecord, MessageBatchTooLarge, MessageSizeTooLarge};
    matches!(error.rdkafka_error_code(), Some(InvalidRecord | MessageBatchTooLarge | MessageSizeTooLarge))
}
