//! The attributes that an envelope has no field for, such as `subject` and `traceparent`.

use crate::{Envelope, EnvelopeError};

/// The names that stand for an envelope's fields.
const OWN: [&str; 13] = [
    "specversion",
    "id",
    "source",
    "type",
    "time",
    "envelopeversion",
    "schemaversion",
    "partitionkey",
    "cancelled",
    "cancelledby",
    "cancelreason",
    "failures",
    "data",
];

#[derive(Clone, Debug)]
pub(crate) enum Attribute {
    Text(String),
    /// A number or a boolean, as it was written.
    Json(String),
}

impl Attribute {
    pub fn text(&self) -> &str {
        let (Self::Text(text) | Self::Json(text)) = self;
        text
    }
}

impl Envelope {
    /// A further attribute, such as `subject`. A number or a boolean is given as its text.
    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.get(name).map(Attribute::text)
    }

    /// All further attributes, by name.
    pub fn attributes(&self) -> impl Iterator<Item = (&str, &str)> {
        self.attributes.iter().map(|(name, value)| (name.as_str(), value.text()))
    }

    /// Sets one.
    ///
    /// # Errors
    ///
    /// Unless the name is 1 to 64 lower-case ASCII letters and digits, and none of those that stand for a field.
    pub fn set_attribute(&mut self, name: &str, value: impl Into<String>) -> Result<(), EnvelopeError> {
        let is_plain: bool =
            (1..=64).contains(&name.len()) && name.bytes().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit());
        if !is_plain || OWN.contains(&name) {
            return Err(EnvelopeError::BadAttribute(name.to_owned()));
        }
        self.attributes.insert(name.to_owned(), Attribute::Text(value.into()));
        Ok(())
    }

    /// Keeps an attribute under its name with `origin` before it, to make room for another.
    #[doc(hidden)]
    pub fn set_aside(&mut self, name: &str) {
        let value: Option<Attribute> = self.attributes.remove(name);
        self.attributes.extend(value.map(|value| (format!("origin{name}"), value)));
    }

    /// `arrived`, with this one's event and outcome. The outcome that it arrived with becomes attributes.
    #[doc(hidden)]
    pub fn as_arrived(self, arrived: &Self) -> Self {
        let mut kept: Self = Self {
            name: self.name,
            version: self.version,
            payload: self.payload,
            verdict: self.verdict,
            ..arrived.clone()
        };
        if let Some(verdict) = &arrived.verdict {
            let attributes = [
                ("origincancelled", Some(Attribute::Json(verdict.cancelled.to_string()))),
                ("origincancelledby", verdict.cancelled_by.clone().map(Attribute::Text)),
                ("origincancelreason", verdict.cancel_reason.clone().map(Attribute::Text)),
                ("originfailures", (verdict.failures > 0).then(|| Attribute::Json(verdict.failures.to_string()))),
            ];
            kept.attributes.extend(attributes.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))));
        }
        kept
    }
}
