//! The envelope.

use std::collections::BTreeMap;
use std::time::SystemTime;

use event_registry::{NamedEvent, Outcome};
use serde::Serialize;
use uuid::fmt::Hyphenated;

use crate::EnvelopeError;
use crate::attributes::Attribute;
use crate::payload::write_payload;

/// The version of the envelope's format that this crate writes, and the newest that it reads.
pub(crate) const FORMAT_VERSION: u32 = 1;

/// For each of the id, the name and the origin, so that whoever remembers them is bounded too.
const MAX_ATTRIBUTE: usize = 1_000;

/// Checks that the envelope's JSON can be read again.
///
/// # Errors
///
/// Unless its id, origin and name have 1 to 1,000 bytes each.
pub fn check_attributes(envelope: &Envelope) -> Result<(), EnvelopeError> {
    if [&envelope.id, &envelope.origin, &envelope.name].iter().all(|text| (1..=MAX_ATTRIBUTE).contains(&text.len())) {
        return Ok(());
    }
    Err(EnvelopeError::Malformed(format!("`id`, `source` and `type` have to be 1 to {MAX_ATTRIBUTE} bytes")))
}

/// A random UUID.
pub(crate) fn new_id(buffer: &mut [u8; Hyphenated::LENGTH]) -> &str {
    uuid::Uuid::new_v4().hyphenated().encode_lower(buffer)
}

/// Checks the name of a node, group or cursor, which goes into brokers' names and URIs as it is.
///
/// # Errors
///
/// Unless it is 1 to 64 ASCII letters, digits, `_` and `-`.
pub fn check_name(name: &str) -> Result<(), EnvelopeError> {
    let is_plain =
        (1..=64).contains(&name.len()) && name.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '_' | '-'));
    if is_plain { Ok(()) } else { Err(EnvelopeError::BadName(name.to_owned())) }
}

/// Checks a topic's name, which may be several such names with dots between them.
///
/// # Errors
///
/// If it is not, or is longer than 128 bytes.
pub fn check_topic(topic: &str) -> Result<(), EnvelopeError> {
    let is_plain: bool = topic.len() <= 128 && topic.split('.').all(|name| check_name(name).is_ok());
    if is_plain { Ok(()) } else { Err(EnvelopeError::BadName(topic.to_owned())) }
}

/// How an event's fire ended where it came from.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verdict {
    /// Whether it was cancelled.
    pub cancelled: bool,
    /// The name of the handler that cancelled it.
    pub cancelled_by: Option<String>,
    /// That handler's reason.
    pub cancel_reason: Option<String>,
    /// How many handlers failed.
    pub failures: usize,
}

impl From<&Outcome> for Verdict {
    fn from(outcome: &Outcome) -> Self {
        Self {
            cancelled: outcome.is_cancelled(),
            cancelled_by: outcome.cancelled_by().map(|handler| handler.name().to_owned()),
            cancel_reason: outcome.cancel_reason().map(String::from),
            failures: outcome.failures(),
        }
    }
}

/// An event on its way out of the process, or back in.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Envelope {
    /// Unique among the events of its origin: a random UUID, unless another program made it.
    pub id: String,
    /// The event's stable name.
    pub name: String,
    /// The version of the event's fields.
    pub version: u32,
    /// When it was packed, or, if its maker did not say, when it was unpacked.
    pub time: SystemTime,
    /// The node that it comes from.
    pub origin: String,
    /// Brokers keep the events of one key in order.
    pub key: Option<String>,
    /// How its fire ended, if it was fired before it was packed.
    pub verdict: Option<Verdict>,
    /// Those that have no field above.
    pub(crate) attributes: BTreeMap<String, Attribute>,
    /// JSON, on one line.
    pub(crate) payload: String,
}

impl Envelope {
    /// Packs an event that comes from the node `origin`.
    ///
    /// # Errors
    ///
    /// If it cannot be written as JSON, holds NaN or an infinity, or is nested more than 100 levels deep.
    pub fn new<E: NamedEvent + Serialize>(origin: &str, event: &E) -> Result<Self, EnvelopeError> {
        let mut payload: Vec<u8> = Vec::with_capacity(128);
        write_payload(&mut payload, event)?;
        Ok(Self {
            id: new_id(&mut [0; _]).to_owned(),
            name: E::NAME.into(),
            version: E::VERSION,
            time: SystemTime::now(),
            origin: origin.into(),
            key: None,
            verdict: None,
            attributes: BTreeMap::new(),
            payload: String::from_utf8(payload).expect("JSON is UTF-8"),
        })
    }

    /// The event's fields, as JSON.
    pub fn payload(&self) -> &str {
        &self.payload
    }
}
