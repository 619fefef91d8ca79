//! Reading CloudEvents JSON.

use std::time::SystemTime;

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::envelope::{FORMAT_VERSION, check_attributes};
use crate::payload::on_one_line;
use crate::{Envelope, EnvelopeError, Verdict};

/// CloudEvents allows an integer attribute to come as text.
#[derive(Deserialize)]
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

#[derive(Deserialize)]
struct Wire<'a> {
    specversion: String,
    id: String,
    source: String,
    #[serde(rename = "type")]
    name: String,
    time: Option<String>,
    envelopeversion: Option<Count>,
    schemaversion: Option<Count>,
    partitionkey: Option<String>,
    cancelled: Option<bool>,
    cancelledby: Option<String>,
    cancelreason: Option<String>,
    failures: Option<Count>,
    #[serde(borrow)]
    data: Option<&'a RawValue>,
    data_base64: Option<serde::de::IgnoredAny>,
}

impl Envelope {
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
        }
        let time = wire.time.map(|time| time.parse::<Timestamp>().and_then(SystemTime::try_from)).transpose();
        let envelope: Self = Self {
            id: wire.id,
            name: wire.name,
            version: count(wire.schemaversion, 1),
            time: time.map_err(|error| malformed(&format_args!("`time`: {error}")))?.unwrap_or_else(SystemTime::now),
            origin: wire.source,
            key: wire.partitionkey,
            verdict: wire.cancelled.map(|cancelled| Verdict {
                cancelled,
                cancelled_by: wire.cancelledby,
                cancel_reason: wire.cancelreason,
                failures: count(wire.failures, 0) as usize,
            }),
            payload: on_one_line(wire.data.unwrap_or(RawValue::NULL).get()),
        };
        check_attributes(&envelope).map(|()| envelope)
    }
}
