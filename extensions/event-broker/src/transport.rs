//! What a bridge needs of a broker.

use std::fmt;

use event_registry::Escaped;
use futures_util::future::BoxFuture;

use crate::Message;

/// Why a transport failed. The text is logged, so it must hold no secret.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TransportError {
    /// The broker cannot be used now. The bridge tries again later.
    Unavailable(String),
    /// The broker will never take one of the messages. The bridge finds out which, and gives up on it.
    Rejected(String),
    /// The broker has taken the messages, but some group had no room for those at these indices. They become dead letters.
    NoRoom(Vec<usize>),
    /// A subscription has met a fault from which its client recovers. The bridge reports it, and keeps the subscription.
    Interrupted(String),
}

impl fmt::Display for TransportError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unavailable(problem) | Self::Rejected(problem) | Self::Interrupted(problem) => {
                Escaped(problem).fmt(f)
            }
            Self::NoRoom(_) => f.write_str("a queue that is bound to the topic is full, and refuses new messages"),
        }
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

    /// Subscribes to all that this topic of dead letters has kept, for a redrive. Unless overridden, it joins the group
    /// `redrive`, which will do if a new group starts at the oldest message.
    fn dead_letters<'a>(&'a self, topic: &'a str) -> BoxFuture<'a, Result<Box<dyn Subscription>, TransportError>> {
        self.subscribe(topic, "redrive")
    }
}

/// A member of a group. What it has not acknowledged when it is dropped is delivered again.
pub trait Subscription: Send {
    /// Waits for messages, and returns the bodies of at most `limit`. Dropping the future loses none.
    fn receive(&mut self, limit: usize) -> BoxFuture<'_, Result<Vec<Vec<u8>>, TransportError>>;

    /// The same with their keys and headers, which is what a bridge calls. Unless overridden, they have none.
    fn receive_messages(&mut self, limit: usize) -> BoxFuture<'_, Result<Vec<Message>, TransportError>> {
        Box::pin(async move { Ok(self.receive(limit).await?.into_iter().map(Message::new).collect()) })
    }

    /// Says that all that was received has been dealt with.
    fn acknowledge(&mut self) -> BoxFuture<'_, Result<(), TransportError>>;

    /// Leaves the group in good order. If handing some messages back would change their order, it returns them instead. The
    /// bridge then deals with those, acknowledges them, and calls this again. Unless overridden, it does nothing.
    fn leave(&mut self) -> BoxFuture<'_, Vec<Message>> {
        Box::pin(std::future::ready(Vec::new()))
    }
}

/// `receive`, for a subscription that overrides `receive_messages`.
pub(crate) fn bodies(
    subscription: &mut impl Subscription,
    limit: usize,
) -> BoxFuture<'_, Result<Vec<Vec<u8>>, TransportError>> {
    Box::pin(async move {
        Ok(subscription.receive_messages(limit).await?.into_iter().map(|message| message.body).collect())
    })
}
