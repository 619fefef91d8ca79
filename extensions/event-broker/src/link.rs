//! What the tasks of one broker share: its transport, and how they retry.

use std::sync::Arc;
use std::time::Duration;

use event_registry::EventBus;

use crate::{Message, Options, Transport, TransportError};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
/// A client may retry by itself for as long as it likes, so a long silence is reported too.
const PATIENCE: Duration = Duration::from_secs(30);
/// What is kept of a dead letter that the broker refuses whole.
const EXCERPT_BYTES: usize = 16 << 10;
const EXCERPT_HEADERS: usize = 32;

pub(crate) struct Link {
    pub name: String,
    pub node: String,
    pub bus: EventBus,
    pub options: Arc<Options>,
    pub transport: Box<dyn Transport>,
}

/// Pauses that double up to a limit. They vary by chance, so that nodes do not all come back at once.
pub(crate) struct Backoff {
    next: Duration,
    longest: Duration,
}

impl Backoff {
    pub fn for_broker() -> Self {
        Self { next: FIRST_PAUSE, longest: LONGEST_PAUSE }
    }

    pub fn for_handlers(options: &Options) -> Self {
        Self { next: options.first_pause, longest: options.longest_pause }
    }

    pub async fn pause(&mut self) {
        let pause: Duration = self.next.min(self.longest);
        self.next = pause.saturating_mul(2);
        tokio::time::sleep(pause - pause.mul_f64(fastrand::f64() / 2.0)).await;
    }
}

impl Link {
    pub fn report(&self, problem: impl std::fmt::Display) {
        self.bus.report(None, format_args!("broker `{}`: {problem}", self.name));
    }

    /// Awaits a call of the transport, and reports it if it takes long.
    pub async fn watched<T>(&self, mut call: impl Future<Output = T> + Unpin) -> T {
        loop {
            match tokio::time::timeout(PATIENCE, &mut call).await {
                Ok(result) => return result,
                Err(_) => self.report(format_args!("no answer for {PATIENCE:?}; still waiting")),
            }
        }
    }

    /// Publishes until the broker confirms, or refuses for good.
    pub async fn publish(&self, topic: &str, messages: &[Message]) -> Result<(), String> {
        let mut backoff = Backoff::for_broker();
        loop {
            match self.watched(self.transport.publish(topic, messages)).await {
                Ok(()) => return Ok(()),
                Err(TransportError::Rejected(reason)) => return Err(reason),
                Err(error) => self.report(format_args!("cannot publish, and will try again: {error}")),
            }
            backoff.pause().await;
        }
    }

    pub fn dead_topic(&self) -> String {
        format!("{}.dead", self.options.topic)
    }

    /// Publishes events. Those that the broker refuses become dead letters, and are returned by index with the reason.
    pub async fn send(&self, messages: &[Message]) -> Vec<(usize, String)> {
        let mut refused: Vec<(usize, String)> = Vec::new();
        if self.publish(&self.options.topic, messages).await.is_err() {
            for (index, message) in messages.iter().enumerate() {
                if let Err(reason) = self.publish(&self.options.topic, std::slice::from_ref(message)).await {
                    self.dead_letter(message.clone(), &format!("the broker refuses it: {reason}")).await;
                    refused.push((index, reason));
                }
            }
        }
        refused
    }

    /// Puts a message aside, with the reason.
    pub async fn dead_letter(&self, message: Message, reason: &str) {
        let reason = format!("{}: {}", self.node, &reason[..reason.floor_char_boundary(2_000)]);
        let topic: String = self.dead_topic();
        self.report(format_args!("a message goes to `{topic}`: {reason}"));
        let mut letter = [Message { reason: Some(reason), redeliveries: 0, ..message }];
        if self.publish(&topic, &letter).await.is_ok() {
            return;
        }
        let length = letter[0].body.len();
        letter[0].body.truncate(EXCERPT_BYTES);
        letter[0].headers.retain(|(name, value)| name.len() + value.len() <= EXCERPT_BYTES / EXCERPT_HEADERS);
        letter[0].headers.truncate(EXCERPT_HEADERS);
        letter[0]
            .reason
            .iter_mut()
            .for_each(|reason| *reason += &format!(" (the broker refuses all {length} bytes, so this is the start)"));
        if let Err(problem) = self.publish(&topic, &letter).await {
            self.report(format_args!("the dead letter is refused too, and is lost: {problem}"));
        }
    }
}
