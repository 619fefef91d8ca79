//! Reading CloudEvents: in JSON, or in a protocol's binary mode.

use std::collections::BTreeMap;
use std::time::SystemTime;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use jiff::Timestamp;
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::attributes::Attribute;
use crate::envelope::{FORMAT_VERSION, check_attributes};
use crate::payload::on_one_line;
use crate::{Envelope, EnvelopeError, Verdict};

fn without_mark(json: &[u8]) -> &[u8] {
    json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json)
}

/// The `type` of a JSON object, whatever else that holds.
pub fn peek_type(json: &[u8]) -> Option<String> {
    #[derive(Deserialize)]
    struct Typed {
        r#type: String,
    }
    let json: &[u8] = Some(without_mark(json)).filter(|json| json.trim_ascii_start().starts_with(b"{"))?;
    serde_json::from_slice::<Typed>(json).ok().map(|only| only.r#type)
}

/// The key of an envelope that this crate has written.
pub fn peek_key(json: &[u8]) -> Option<String> {
    #[derive(Deserialize)]
    struct Keyed {
        partitionkey: Option<String>,
    }
    serde_json::from_slice::<Keyed>(json).ok()?.partitionkey
}

/// The attributes that have not been read yet. Any may come as its type or as text.
struct Unread(BTreeMap<String, Attribute>);

impl Unread {
    fn text(&mut self, name: &str) -> Option<String> {
        self.0.remove(name).map(|(Attribute::Text(text) | Attribute::Json(text))| text)
    }

    fn required(&mut self, name: &str) -> Result<String, String> {
        match self.0.remove(name) {
            Some(Attribute::Text(text)) => Ok(text),
            Some(Attribute::Json(_)) => Err(format!("`{name}` has to be text")),
            None => Err(format!("missing field `{name}`")),
        }
    }

    fn count(&mut self, name: &str, default: u32) -> Result<u32, String> {
        self.text(name)
            .map_or(Ok(default), |text| text.parse().map_err(|_| format!("`{name}` has to be a whole number")))
    }

    fn time(&mut self) -> Result<SystemTime, String> {
        let Some(mut text) = self.text("time") else { return Ok(SystemTime::now()) };
        // RFC 3339 allows any number of digits after the point.
        if let Some(fraction) = text.find('.').map(|point| point + 1) {
            let digits: usize = text[fraction..].bytes().take_while(u8::is_ascii_digit).count();
            text.drain(fraction + digits.min(9)..fraction + digits);
        }
        text.parse::<Timestamp>().and_then(SystemTime::try_from).map_err(|error| format!("`time`: {error}"))
    }

    fn verdict(&mut self) -> Result<Option<Verdict>, String> {
        let (cancelled_by, cancel_reason, failures) =
            (self.text("cancelledby"), self.text("cancelreason"), self.count("failures", 0)? as usize);
        let cancelled = self.text("cancelled").map(|flag| flag.to_lowercase().parse::<bool>()).transpose();
        Ok(cancelled.map_err(|_| "`cancelled` has to be true or false")?.map(|cancelled| Verdict {
            cancelled,
            cancelled_by,
            cancel_reason,
            failures,
        }))
    }

    /// The JSON that data in bytes stands for.
    fn payload(&self, bytes: &[u8]) -> Result<String, String> {
        let media: Option<String> = self
            .0
            .get("datacontenttype")
            .and_then(|media| media.text().split(';').next())
            .map(|media| media.trim().to_lowercase());
        let is_json: bool = media.as_ref().is_none_or(|media| media.ends_with("/json") || media.ends_with("+json"));
        match (serde_json::from_slice::<&RawValue>(without_mark(bytes)), str::from_utf8(bytes)) {
            (_, Ok(text)) if media.as_ref().is_some_and(|media| media.starts_with("text/")) && !is_json => {
                Ok(serde_json::Value::from(text).to_string())
            }
            _ if bytes.is_empty() => Ok("null".into()),
            (Ok(json), _) => Ok(on_one_line(json.get())),
            (Err(error), _) if is_json => Err(format!("its data is not JSON: {error}")),
            _ => Err(format!("its data is {}, and only JSON and text are read", media.unwrap_or_default())),
        }
    }

    fn finish(mut self, payload: impl FnOnce(&mut Self) -> Result<String, String>) -> Result<Envelope, EnvelopeError> {
        // A newer format may not parse as this one, and should still be called what it is.
        let format: u32 = self.count("envelopeversion", 1).map_err(EnvelopeError::Malformed)?;
        if format > FORMAT_VERSION {
            return Err(EnvelopeError::NewerFormat(format));
        }
        let read = move || {
            if self.required("specversion")? != "1.0" {
                return Err("`specversion` has to be \"1.0\"".into());
            }
            Ok(Envelope {
                id: self.required("id")?,
                name: self.required("type")?,
                origin: self.required("source")?,
                version: self.count("schemaversion", 1)?,
                time: self.time()?,
                key: self.text("partitionkey"),
                verdict: self.verdict()?,
                payload: payload(&mut self)?,
                attributes: self.0,
            })
        };
        let envelope: Envelope = read().map_err(EnvelopeError::Malformed)?;
        check_attributes(&envelope).map(|()| envelope)
    }
}

impl Envelope {
    /// Reads a CloudEvent. Only `specversion`, `id`, `source` and `type` are required.
    ///
    /// # Errors
    ///
    /// If it is none, has data that is neither JSON nor text, has an id, source or type over 1,000 bytes, or has a newer
    /// format.
    pub fn from_json(json: &[u8]) -> Result<Self, EnvelopeError> {
        let malformed = |error: serde_json::Error| EnvelopeError::Malformed(error.to_string());
        let mut members: BTreeMap<String, &RawValue> = serde_json::from_slice(without_mark(json)).map_err(malformed)?;
        members.retain(|_, value| value.get() != "null");
        let data: Option<&RawValue> = members.remove("data");
        let attribute = |(name, value): (String, &RawValue)| {
            (
                name,
                serde_json::from_str(value.get())
                    .map_or_else(|_| Attribute::Json(on_one_line(value.get())), Attribute::Text),
            )
        };
        Unread(members.into_iter().map(attribute).collect()).finish(|unread| match (data, unread.text("data_base64")) {
            (data, None) => Ok(on_one_line(data.unwrap_or(RawValue::NULL).get())),
            (Some(_), Some(_)) => Err("it has both `data` and `data_base64`".into()),
            (None, Some(text)) => {
                let bytes = STANDARD_NO_PAD.decode(text.trim_end_matches('=')).map_err(|error| error.to_string());
                bytes.and_then(|bytes| unread.payload(&bytes)).map_err(|problem| format!("`data_base64`: {problem}"))
            }
        })
    }

    /// Reads one whose attributes came apart from its data.
    #[doc(hidden)]
    pub fn from_parts(attributes: BTreeMap<String, String>, data: &[u8]) -> Result<Self, EnvelopeError> {
        let attributes = attributes.into_iter().filter(|(name, _)| name != "data" && name != "data_base64");
        Unread(attributes.map(|(name, text)| (name, Attribute::Text(text))).collect())
            .finish(|unread| unread.payload(data))
    }
}
