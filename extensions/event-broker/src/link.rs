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

pub(crate) struct Link {
    pub name: String,
    pub node: String,
    pub bus: EventBus,
    pub options: Arc<Options>,
    pub transport: Box<dyn Transport>,
}

/// Pauses that double up to a limit. They vary by chance, so that nodes do not all come back at once.
#[derive(Default)]
pub(crate) struct Backoff(u32);

impl Backoff {
    pub async fn pause(&mut self) {
        let pause = FIRST_PAUSE.saturating_mul(1 << self.0.min(16)).min(LONGEST_PAUSE);
        self.0 = self.0.saturating_add(1);
        tokio::time::sleep(pause.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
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
        let mut backoff = Backoff::default();
        loop {
            match self.watched(self.transport.publish(topic, messages)).await {
                Ok(()) => return Ok(()),
                Err(TransportError::Rejected(reason)) => return Err(reason),
                Err(error) => self.report(format_args!("cannot publish, and will try again: {error}")),
            }
            backoff.pause().await;
        }
    }

    /// Puts a message aside, with the reason.
    pub async fn dead_letter(&self, body: Vec<u8>, reason: &str) {
        let reason = format!("{}: {}", self.node, &reason[..reason.floor_char_boundary(2_000)]);
        let topic = format!("{}.dead", self.options.topic);
        self.report(format_args!("a message goes to `{topic}`: {reason}"));
        let mut letter = [Message { reason: Some(reason), ..Message::new(body) }];
        if self.publish(&topic, &letter).await.is_ok() {
            return;
        }
        let length = letter[0].body.len();
        letter[0].body.truncate(EXCERPT_BYTES);
        letter[0]
            .reason
            .iter_mut()
            .for_each(|reason| *reason += &format!(" (the broker refuses all {length} bytes, so this is the start)"));
        if let Err(problem) = self.publish(&topic, &letter).await {
            self.report(format_args!("the dead letter is refused too, and is lost: {problem}"));
        }
    }
}
