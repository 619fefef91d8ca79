//! Between a message's headers and AMQP's properties.

use lapin::BasicProperties;
use lapin::types::{AMQPValue, FieldTable, ShortString};

use crate::Message;
use crate::message::CONTENT_TYPE;

const PERSISTENT: u8 = 2;
/// A quorum queue sets it.
const DELIVERY_COUNT: &str = "x-delivery-count";

pub(super) fn properties(message: &Message) -> BasicProperties {
    let (mut properties, mut headers) =
        (BasicProperties::default().with_delivery_mode(PERSISTENT), FieldTable::default());
    for (name, value) in message.outgoing_headers() {
        if name == CONTENT_TYPE {
            properties = properties.with_content_type(ShortString::truncated(String::from_utf8_lossy(value)));
        } else {
            headers.insert(ShortString::truncated(name), AMQPValue::LongString(value.into()));
        }
    }
    if headers.inner().is_empty() { properties } else { properties.with_headers(headers) }
}

/// A value that is no text becomes its text.
fn bytes(value: &AMQPValue) -> Option<Vec<u8>> {
    let text: String = match value {
        AMQPValue::Void => return None,
        AMQPValue::LongString(text) => return Some(text.as_bytes().into()),
        AMQPValue::ByteArray(bytes) => return Some(bytes.as_slice().into()),
        AMQPValue::ShortString(text) => text.as_str().into(),
        AMQPValue::Boolean(flag) => flag.to_string(),
        AMQPValue::ShortShortInt(number) => number.to_string(),
        AMQPValue::ShortShortUInt(number) => number.to_string(),
        AMQPValue::ShortInt(number) => number.to_string(),
        AMQPValue::ShortUInt(number) => number.to_string(),
        AMQPValue::LongInt(number) => number.to_string(),
        AMQPValue::LongUInt(number) => number.to_string(),
        AMQPValue::LongLongInt(number) => number.to_string(),
        AMQPValue::Float(number) => number.to_string(),
        AMQPValue::Double(number) => number.to_string(),
        AMQPValue::Timestamp(seconds) => jiff::Timestamp::from_second((*seconds).try_into().ok()?).ok()?.to_string(),
        other => format!("{other:?}"),
    };
    Some(text.into_bytes())
}

pub(super) fn message(body: Vec<u8>, properties: &BasicProperties) -> Message {
    // The broker acts on `CC` and `x-death`, and would refuse a message that has them as text.
    let given = properties
        .headers()
        .iter()
        .flat_map(FieldTable::inner)
        .filter(|(name, _)| !["CC", "BCC", "x-death"].contains(&name.as_str()));
    let media = properties.content_type().iter().map(|media| (CONTENT_TYPE.to_owned(), media.as_str().into()));
    let mut message: Message = Message::new(body)
        .with_headers(media.chain(given.filter_map(|(name, value)| Some((name.as_str().to_owned(), bytes(value)?)))));
    message.redeliveries =
        message.header(DELIVERY_COUNT).and_then(|count| str::from_utf8(count).ok()?.parse().ok()).unwrap_or(0);
    message.set_header(DELIVERY_COUNT, None);
    message
}
