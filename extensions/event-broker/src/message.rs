//! A broker's message, and the CloudEvent in it.

use std::collections::BTreeMap;

use event_envelope::{Envelope, EnvelopeError, peek_type};

pub(crate) const CONTENT_TYPE: &str = "content-type";
/// A dead letter's reason.
#[cfg(any(feature = "kafka", feature = "rabbitmq"))]
const REASON: &str = "dead-letter-reason";
/// The node or group that set it aside, and so the one that a redrive sends it to.
pub(crate) const OWNER: &str = "dead-letter-owner";
/// What an attribute's header starts with in binary mode: on Kafka, and in the three ways that AMQP has.
const PREFIXES: [&str; 4] = ["ce_", "ce-", "cloudevents_", "cloudevents:"];

/// One message for a broker, or from it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// Messages of one key have to reach each group in the order they were published.
    pub key: Option<String>,
    /// A CloudEvent in JSON, its data in binary mode, or a dead letter's own bytes.
    pub body: Vec<u8>,
    /// Why it is a dead letter, if it is one. The broker has to keep it even if nobody has subscribed.
    pub reason: Option<String>,
    /// Its headers, with `content-type` among them. A bridge's own events have none.
    pub headers: Vec<(String, Vec<u8>)>,
    /// How often it was received before without being acknowledged, if the broker counts that.
    pub redeliveries: u32,
}

impl Message {
    /// A message without a key.
    pub fn new(body: impl Into<Vec<u8>>) -> Self {
        Self { key: None, body: body.into(), reason: None, headers: Vec::new(), redeliveries: 0 }
    }

    pub(crate) fn header(&self, name: &str) -> Option<&[u8]> {
        self.headers.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, value)| &**value)
    }

    pub(crate) fn set_header(&mut self, name: &str, value: Option<&str>) {
        self.headers.retain(|(known, _)| known != name);
        self.headers.extend(value.map(|value| (name.to_owned(), value.into())));
    }

    /// Its attributes, if it is in binary mode.
    fn attributes(&self) -> Option<BTreeMap<String, String>> {
        let media: Option<&[u8]> = self.header(CONTENT_TYPE);
        if media.is_some_and(|media| media.trim_ascii().to_ascii_lowercase().starts_with(b"application/cloudevents")) {
            return None;
        }
        let attribute = |(name, value): &(String, Vec<u8>)| {
            let name: String = name.to_lowercase();
            Some((
                PREFIXES.iter().find_map(|prefix| name.strip_prefix(prefix))?.to_owned(),
                String::from_utf8_lossy(value).into_owned(),
            ))
        };
        let mut attributes: BTreeMap<String, String> = self.headers.iter().filter_map(attribute).collect();
        attributes.extend(media.map(|media| ("datacontenttype".into(), String::from_utf8_lossy(media).into_owned())));
        attributes.contains_key("specversion").then_some(attributes)
    }

    /// The name of its event, even if that cannot be read.
    pub(crate) fn event_name(&self) -> Option<String> {
        self.attributes().map_or_else(|| peek_type(&self.body), |mut attributes| attributes.remove("type"))
    }

    pub(crate) fn envelope(&self) -> Result<Envelope, EnvelopeError> {
        let mut envelope: Envelope = self.attributes().map_or_else(
            || Envelope::from_json(&self.body),
            |attributes| Envelope::from_parts(attributes, &self.body),
        )?;
        envelope.key = envelope.key.or_else(|| self.key.clone());
        Ok(envelope)
    }

    /// Its headers as a broker gets them.
    #[cfg(any(feature = "kafka", feature = "rabbitmq"))]
    pub(crate) fn outgoing_headers(&self) -> impl Iterator<Item = (&str, &[u8])> {
        let is_structured: bool = self.header(CONTENT_TYPE).is_none() && self.attributes().is_none();
        let own =
            [(CONTENT_TYPE, is_structured.then_some("application/cloudevents+json")), (REASON, self.reason.as_deref())];
        let own = own.into_iter().filter_map(|(name, value)| Some((name, value?.as_bytes())));
        own.chain(self.headers.iter().map(|(name, value)| (name.as_str(), value.as_slice())))
    }

    /// The reverse.
    #[cfg(any(feature = "kafka", feature = "rabbitmq"))]
    pub(crate) fn with_headers(mut self, headers: impl Iterator<Item = (String, Vec<u8>)>) -> Self {
        self.headers = headers.collect();
        self.reason = self.header(REASON).map(|reason| String::from_utf8_lossy(reason).into_owned());
        self.set_header(REASON, None);
        self
    }
}
