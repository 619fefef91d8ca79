//! Why a call on a bridge failed.

use std::fmt;

use event_envelope::EnvelopeError;
use event_registry::Escaped;

/// Why a call on a bridge failed. It displays as one line.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BrokerError {
    /// The bridge or a transport was set up wrongly, in this way.
    Setup(String),
    /// The bridge has no broker of this name.
    UnknownBroker(String),
    /// The event cannot be packed, or a name is wrong.
    Envelope(EnvelopeError),
    /// The message takes the first number of bytes, and the limit is the second.
    TooLarge(usize, usize),
    /// The outbox of this broker is full.
    Full(String),
    /// The outbox of this broker cannot be used, for this reason. Start a new bridge, with the journal opened again.
    Outbox(String, String),
    /// This broker refuses the message, for this reason.
    Rejected(String, String),
    /// This broker cannot be used now, for this reason.
    Unavailable(String, String),
    /// The bridge has been closed.
    Closed,
}

impl fmt::Display for BrokerError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Setup(problem) => Escaped(problem).fmt(f),
            Self::UnknownBroker(name) => write!(f, "the bridge has no broker named `{}`", Escaped(name)),
            Self::Envelope(error) => error.fmt(f),
            Self::TooLarge(bytes, limit) => write!(f, "the message takes {bytes} bytes, and the limit is {limit}"),
            Self::Full(broker) => write!(f, "the outbox of broker `{broker}` is full, so the event was not sent there"),
            Self::Outbox(broker, problem) => write!(f, "the outbox of broker `{broker}` failed: {}", Escaped(problem)),
            Self::Rejected(broker, reason) => write!(f, "broker `{broker}` refuses the message: {}", Escaped(reason)),
            Self::Unavailable(broker, problem) => write!(f, "broker `{broker}` cannot be used: {problem}"),
            Self::Closed => f.write_str("the bridge has been closed"),
        }
    }
}

impl std::error::Error for BrokerError {}

impl From<EnvelopeError> for BrokerError {
    fn from(error: EnvelopeError) -> Self {
        Self::Envelope(error)
    }
}
