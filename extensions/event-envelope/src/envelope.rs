//! The envelope, and its form as CloudEvents JSON.

use std::borrow::Cow;
use std::time::SystemTime;

use event_registry::{NamedEvent, Outcome};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::EnvelopeError;

/// The version of the envelope's format that this crate writes, and the newest that it reads.
pub const FORMAT_VERSION: u32 = 1;

/// For each of the id, the name and the origin, so that whoever remembers them is bounded too.
const MAX_ATTRIBUTE: usize = 1_000;

/// Checks the name of a node, topic, group or cursor, which goes into brokers' names and URIs as it is.
///
/// # Errors
///
/// Unless it is 1 to 64 ASCII letters, digits, `_` and `-`.
pub fn check_name(name: &str) -> Result<(), EnvelopeError> {
    let is_plain =
        (1..=64).contains(&name.len()) && name.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '_' | '-'));
    if is_plain { Ok(()) } else { Err(EnvelopeError::BadName(name.to_owned())) }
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
    payload: Box<RawValue>,
}

/// CloudEvents allows an integer attribute to come as text.
#[derive(Serialize, Deserialize)]
#[serde(untagged, expecting = "a whole number")]
enum Count {
    Number(u32),
    Text(#[serde(deserialize_with = "digits")] u32),
}

fn digits<'de, D: serde::Deserializer<'de>>(text: D) -> Result<u32, D::Error> {
    String::deserialize(text)?.parse().map_err(serde::de::Error::custom)
}

fn count(count: Option<Count>, default: u32) -> u32 {
    count.map_or(default, |(Count::Number(count) | Count::Text(count))| count)
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    specversion: Cow<'a, str>,
    id: Cow<'a, str>,
    source: Cow<'a, str>,
    #[serde(rename = "type")]
    name: Cow<'a, str>,
    time: Option<String>,
    envelopeversion: Option<Count>,
    schemaversion: Option<Count>,
    #[serde(skip_serializing_if = "Option::is_none")]
    partitionkey: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cancelled: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cancelledby: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cancelreason: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    failures: Option<Count>,
    #[serde(borrow)]
    data: Option<&'a RawValue>,
    #[serde(skip_serializing)]
    data_base64: Option<serde::de::IgnoredAny>,
}

impl Envelope {
    /// Packs an event that comes from the node `origin`.
    ///
    /// # Errors
    ///
    /// If it cannot be written as JSON.
    pub fn new<E: NamedEvent + Serialize>(origin: &str, event: &E) -> Result<Self, EnvelopeError> {
        let failed = |problem: &dyn std::fmt::Display| EnvelopeError::Encode(E::NAME.into(), problem.to_string());
        let payload = serde_json::value::to_raw_value(event).map_err(|error| failed(&error))?;
        let id = uuid::Uuid::new_v4().hyphenated().encode_lower(&mut uuid::Uuid::encode_buffer()).to_owned();
        Ok(Self {
            id,
            name: E::NAME.into(),
            version: E::VERSION,
            time: SystemTime::now(),
            origin: origin.into(),
            key: None,
            verdict: None,
            payload,
        })
    }

    /// The event's fields, as JSON.
    pub fn payload(&self) -> &str {
        self.payload.get()
    }

    /// The envelope as a CloudEvent, in JSON on one line.
    pub fn to_json(&self) -> String {
        let verdict = self.verdict.as_ref();
        // Another program's payload may have line breaks, which in JSON can only be white space.
        let one_line = self
            .payload()
            .contains(['\n', '\r'])
            .then(|| RawValue::from_string(self.payload().replace(['\n', '\r'], " ")).ok());
        let wire = Wire {
            specversion: "1.0".into(),
            id: self.id.as_str().into(),
            source: self.origin.as_str().into(),
            name: self.name.as_str().into(),
            time: Timestamp::try_from(self.time).ok().map(|time| time.to_string()),
            envelopeversion: Some(Count::Number(FORMAT_VERSION)),
            schemaversion: Some(Count::Number(self.version)),
            partitionkey: self.key.as_deref().map(Cow::from),
            cancelled: verdict.map(|verdict| verdict.cancelled),
            cancelledby: verdict.and_then(|verdict| verdict.cancelled_by.as_deref()).map(Cow::from),
            cancelreason: verdict.and_then(|verdict| verdict.cancel_reason.as_deref()).map(Cow::from),
            failures: verdict
                .filter(|verdict| verdict.failures > 0)
                .map(|verdict| Count::Number(u32::try_from(verdict.failures).unwrap_or(u32::MAX))),
            data: Some(one_line.as_ref().and_then(Option::as_deref).unwrap_or(&self.payload)),
            data_base64: None,
        };
        let mut json = Vec::with_capacity(256 + self.payload().len());
        serde_json::to_writer(&mut json, &wire).expect("text, numbers and JSON can be written as JSON");
        String::from_utf8(json).expect("JSON is UTF-8")
    }

    /// Reads a CloudEvent. Only `specversion`, `id`, `source` and `type` are required; unknown attributes are ignored.
    ///
    /// # Errors
    ///
    /// If it is none, has binary data or an attribute over 1,000 bytes, or has a newer format.
    pub fn from_json(json: &[u8]) -> Result<Self, EnvelopeError> {
        #[derive(Deserialize)]
        struct Versioned {
            envelopeversion: Option<Count>,
        }
        let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
        let malformed = |problem: &dyn std::fmt::Display| EnvelopeError::Malformed(problem.to_string());
        let check_format = |version| {
            Some(count(version, 1)).filter(|version| *version > FORMAT_VERSION).map(EnvelopeError::NewerFormat)
        };
        // A newer format may not parse as this one, and should still be called what it is.
        let wire: Wire<'_> = serde_json::from_slice(json).map_err(|error| {
            serde_json::from_slice(json)
                .ok()
                .and_then(|only: Versioned| check_format(only.envelopeversion))
                .unwrap_or_else(|| malformed(&error))
        })?;
        if let Some(newer) = check_format(wire.envelopeversion) {
            return Err(newer);
        } else if wire.specversion != "1.0" {
            return Err(malformed(&"`specversion` has to be \"1.0\""));
        } else if wire.data_base64.is_some() {
            return Err(malformed(&"`data_base64` is not read; send JSON as `data`"));
        } else if [&wire.id, &wire.source, &wire.name].iter().any(|text| !(1..=MAX_ATTRIBUTE).contains(&text.len())) {
            return Err(malformed(&format_args!("`id`, `source` and `type` have to be 1 to {MAX_ATTRIBUTE} bytes")));
        }
        let time = wire.time.map(|time| time.parse::<Timestamp>().and_then(SystemTime::try_from)).transpose();
        Ok(Self {
            id: wire.id.into(),
            name: wire.name.into(),
            version: count(wire.schemaversion, 1),
            time: time.map_err(|error| malformed(&format_args!("`time`: {error}")))?.unwrap_or_else(SystemTime::now),
            origin: wire.source.into(),
            key: wire.partitionkey.map(String::from),
            verdict: wire.cancelled.map(|cancelled| Verdict {
                cancelled,
                cancelled_by: wire.cancelledby.map(String::from),
                cancel_reason: wire.cancelreason.map(String::from),
                failures: count(wire.failures, 0) as usize,
            }),
            payload: wire.data.unwrap_or(RawValue::NULL).to_owned(),
        })
    }
}
