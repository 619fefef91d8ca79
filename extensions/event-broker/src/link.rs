//! What the tasks of one broker share: its transport, and how they retry.

use std::sync::Arc;
use std::time::Duration;

use event_registry::{Escaped, EventBus};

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

    pub fn report_interruption(&self, problem: &str) {
        self.report(format_args!("cannot receive everything for now, and stays in its group: {}", Escaped(problem)));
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
    pub async fn publish(&self, topic: &str, messages: &[Message]) -> Result<(), TransportError> {
        let mut backoff = Backoff::for_broker();
        loop {
            match self.watched(self.transport.publish(topic, messages)).await {
                Ok(()) => return Ok(()),
                Err(error @ TransportError::Rejected(_)) => return Err(error),
                // A dead letter has nowhere else to go, and waits for room.
                Err(error @ TransportError::NoRoom(_)) if topic == self.options.topic => return Err(error),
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
        match &self.publish(&self.options.topic, messages).await {
            Ok(()) => {}
            Err(error @ TransportError::NoRoom(indices)) if indices.iter().all(|index| *index < messages.len()) => {
                let letters: Vec<Message> = indices.iter().map(|index| messages[*index].clone()).collect();
                self.dead_letters(letters, &format!("the broker refuses it: {error}")).await;
                refused.extend(indices.iter().map(|index| (*index, error.to_string())));
            }
            Err(_) => {
                for (index, message) in messages.iter().enumerate() {
                    if let Err(error) = self.publish(&self.options.topic, std::slice::from_ref(message)).await {
                        self.dead_letters(vec![message.clone()], &format!("the broker refuses it: {error}")).await;
                        refused.push((index, error.to_string()));
                    }
                }
            }
        }
        refused
    }

    /// Puts messages aside, with the reason.
    pub async fn dead_letters(&self, mut letters: Vec<Message>, reason: &str) {
        let reason = format!("{}: {}", self.node, &reason[..reason.floor_char_boundary(2_000)]);
        let topic: String = self.dead_topic();
        match letters.len() {
            1 => self.report(format_args!("a message goes to `{topic}`: {reason}")),
            count => self.report(format_args!("each of {count} messages goes to `{topic}`: {reason}")),
        }
        for letter in &mut letters {
            (letter.reason, letter.redeliveries) = (Some(reason.clone()), 0);
        }
        if letters.len() > 1 && self.publish(&topic, &letters).await.is_ok() {
            return;
        }
        for letter in letters {
            if self.publish(&topic, std::slice::from_ref(&letter)).await.is_err()
                && let Err(problem) = self.publish(&topic, &[excerpt(letter)]).await
            {
                self.report(format_args!("the dead letter is refused too, and is lost: {problem}"));
            }
        }
    }
}

fn excerpt(mut letter: Message) -> Message {
    if let Some(reason) = &mut letter.reason {
        *reason += &format!(" (the broker refuses all {} bytes, so this is the start)", letter.body.len());
    }
    letter.body.truncate(EXCERPT_BYTES);
    letter.headers.retain(|(name, value)| name.len() + value.len() <= EXCERPT_BYTES / EXCERPT_HEADERS);
    letter.headers.truncate(EXCERPT_HEADERS);
    letter
}
