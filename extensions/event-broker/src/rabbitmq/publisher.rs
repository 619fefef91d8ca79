//! Publishing, with the broker's confirmations.

use std::collections::HashSet;
use std::time::Duration;

use lapin::options::BasicPublishOptions;
use lapin::{Channel, Confirmation, Connection};
use tokio::time::Instant;

use super::headers;
use super::topology::{Topology, short, unavailable};
use crate::{Message, TransportError};

/// How long a full queue may take nothing before it no longer holds up the others.
const FULL_TIME: Duration = Duration::from_secs(5);
const FULL_PAUSE: Duration = Duration::from_millis(200);

pub(super) struct Publisher {
    connection: Connection,
    channel: Channel,
    declared: HashSet<String>,
    /// Since when every event has been refused.
    refused_since: Option<Instant>,
}

/// RabbitMQ answers a message that is too large by closing the channel.
fn classify(error: lapin::Error, topology: &Topology) -> TransportError {
    let text: String = error.to_string();
    if text.contains("PRECONDITION") && text.contains("message size") {
        TransportError::Rejected(text)
    } else {
        topology.explained(error, "write")
    }
}

impl Publisher {
    pub async fn new(connection: Connection) -> Result<Self, TransportError> {
        let channel: Channel = connection.create_channel().await.map_err(unavailable)?;
        channel.confirm_select(Default::default()).await.map_err(unavailable)?;
        Ok(Self { connection, channel, declared: HashSet::new(), refused_since: None })
    }

    /// Returns the indices of the messages for which some queue had no room. The other queues have them.
    pub async fn publish(&mut self, topology: &Topology, messages: &[Message]) -> Result<Vec<usize>, TransportError> {
        // The dead letters' queue may have been deleted to empty it.
        if topology.is_of_dead_letters() || !self.declared.contains(&topology.topic) {
            topology.declare(&self.connection).await?;
            self.declared.insert(topology.topic.clone());
        }
        let mut waiting: Vec<usize> = (0..messages.len()).collect();
        loop {
            let refused: Vec<usize> = self.offer(topology, messages, &waiting).await?;
            if topology.is_of_dead_letters() {
                return Ok(refused);
            } else if refused.len() < waiting.len() {
                self.refused_since = None;
            }
            if refused.is_empty() || self.refused_since.get_or_insert_with(Instant::now).elapsed() > FULL_TIME {
                return Ok(refused);
            }
            waiting = refused;
            tokio::time::sleep(FULL_PAUSE).await;
        }
    }

    /// Sends those at these indices once, and returns the indices that were refused.
    async fn offer(
        &self,
        topology: &Topology,
        messages: &[Message],
        indices: &[usize],
    ) -> Result<Vec<usize>, TransportError> {
        // Nobody need listen to an event, but a dead letter has to arrive.
        let options = BasicPublishOptions { mandatory: topology.is_of_dead_letters(), ..Default::default() };
        let (exchange, mut confirms) = (short(&topology.topic)?, Vec::with_capacity(indices.len()));
        for message in indices.iter().map(|index| &messages[*index]) {
            let sent = self.channel.basic_publish(
                exchange.clone(),
                "".into(),
                options,
                &message.body,
                headers::properties(message),
            );
            confirms.push(sent.await.map_err(|error| classify(error, topology))?);
        }
        let mut refused: Vec<usize> = Vec::new();
        for (index, confirm) in indices.iter().zip(confirms) {
            match confirm.await.map_err(|error| classify(error, topology))? {
                Confirmation::Ack(None) => {}
                Confirmation::Ack(Some(_)) => return Err(topology.missing("no queue is bound to the exchange")),
                _ => refused.push(*index),
            }
        }
        Ok(refused)
    }
}
