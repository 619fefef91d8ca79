//! What a bridge needs of a broker.

use std::fmt;

use event_registry::Escaped;
use futures_util::future::BoxFuture;

/// The header that holds a dead letter's reason.
#[cfg(any(feature = "kafka", feature = "rabbitmq"))]
pub(crate) const REASON_HEADER: &str = "dead-letter-reason";
#[cfg(any(feature = "kafka", feature = "rabbitmq"))]
pub(crate) const CONTENT_TYPE: &str = "application/cloudevents+json";

/// One message for a broker.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// Messages of one key have to reach each group in the order they were published.
    pub key: Option<String>,
    /// A CloudEvent in JSON, or a dead letter's own bytes.
    pub body: Vec<u8>,
    /// Why it is a dead letter, if it is one. The broker has to keep it even if nobody has subscribed.
    pub reason: Option<String>,
}

impl Message {
    /// A message without a key.
    pub fn new(body: impl Into<Vec<u8>>) -> Self {
        Self { key: None, body: body.into(), reason: None }
    }
}

/// Why a transport failed. The text is logged, so it must hold no secret.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TransportError {
    /// The broker cannot be used now. The bridge tries again later.
    Unavailable(String),
    /// The broker will never take one of the messages. The bridge finds out which, and gives up on it.
    Rejected(String),
}

impl fmt::Display for TransportError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Unavailable(problem) | Self::Rejected(problem)) = self;
        Escaped(problem).fmt(f)
    }
}

impl std::error::Error for TransportError {}

/// A kind of broker. The bridge does the retrying, so a call that fails just says so, and the next connects anew.
pub trait Transport: Send + Sync + 'static {
    /// Sends the messages in order, and returns once the broker has confirmed them all.
    fn publish<'a>(&'a self, topic: &'a str, messages: &'a [Message]) -> BoxFuture<'a, Result<(), TransportError>>;

    /// Joins `group`. Each group gets every message of the topic, at one of its members, and keeps its place while it
    /// has none.
    fn subscribe<'a>(
        &'a self,
        topic: &'a str,
        group: &'a str,
    ) -> BoxFuture<'a, Result<Box<dyn Subscription>, TransportError>>;
}

/// A member of a group. What it has not acknowledged when it is dropped is delivered again.
pub trait Subscription: Send {
    /// Waits for messages, and returns the bodies of at most `limit`. Dropping the future loses none.
    fn receive(&mut self, limit: usize) -> BoxFuture<'_, Result<Vec<Vec<u8>>, TransportError>>;

    /// Says that all that was received has been dealt with.
    fn acknowledge(&mut self) -> BoxFuture<'_, Result<(), TransportError>>;
}
