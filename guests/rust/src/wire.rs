//! Values on their way to and from the host.

use std::fmt;

use ciborium::Value;
use minicbor::data::Type;
use minicbor::{Decoder, Encoder};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub(crate) use crate::bindings::event_registry::plugin::host;

const WRITABLE: &str = "a value can be written to a vector";

/// What a hook, a timer or a command returns.
pub type PluginResult<T = ()> = Result<T, Box<dyn std::error::Error>>;

/// Why the host has refused a call, or why a value does not fit its type.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(pub(crate) String);

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Error {}

/// A test on the author's machine has none.
pub(crate) const HAS_HOST: bool = cfg!(target_arch = "wasm32");

pub(crate) fn ask<T>(call: impl FnOnce() -> Result<T, String>) -> Result<T, Error> {
    if HAS_HOST { call() } else { Err("this needs a host, and runs outside one".into()) }.map_err(Error)
}

fn unfit(ciborium::value::Error::Custom(problem): ciborium::value::Error) -> Error {
    Error(problem)
}

#[doc(hidden)]
pub fn to_value(value: &(impl Serialize + ?Sized)) -> Result<Value, Error> {
    Value::serialized(value).map_err(unfit)
}

pub(crate) fn from_value<T: DeserializeOwned>(value: &Value) -> Result<T, Error> {
    value.deserialized().map_err(unfit)
}

/// A `Value` knows the lengths of its lists and maps, which the host insists on.
pub(crate) fn encode(value: &Value) -> Vec<u8> {
    let mut bytes: Vec<u8> = Vec::new();
    ciborium::into_writer(value, &mut bytes).expect(WRITABLE);
    bytes
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Error> {
    ciborium::from_reader_with_buffer(bytes, &mut [0; 256]).map_err(|error| match error {
        ciborium::de::Error::Semantic(_, problem) => Error(problem),
        other => Error(other.to_string()),
    })
}

/// Reads a map of fields. Every call of a handler does, so the names stay borrowed and plain values bypass serde.
pub(crate) fn decode_fields(bytes: &[u8]) -> Result<Vec<(&str, Value)>, Error> {
    let malformed = |error: minicbor::decode::Error| Error(error.to_string());
    let mut decoder: Decoder<'_> = Decoder::new(bytes);
    let count: usize = decoder.map().map_err(malformed)?.unwrap_or_default() as usize;
    let mut fields: Vec<(&str, Value)> = Vec::with_capacity(count.min(bytes.len()));
    for _ in 0..count {
        let (name, start): (&str, usize) = (decoder.str().map_err(malformed)?, decoder.position());
        let value: Value = match decoder.datatype().map_err(malformed)? {
            Type::Bool => decoder.bool().map_err(malformed)?.into(),
            Type::U8 | Type::U16 | Type::U32 | Type::I8 | Type::I16 | Type::I32 | Type::I64 => {
                decoder.i64().map_err(malformed)?.into()
            }
            Type::String => decoder.str().map_err(malformed)?.into(),
            _ => decoder.skip().map_err(malformed).and_then(|()| decode(&bytes[start..decoder.position()]))?,
        };
        fields.push((name, value));
    }
    Ok(fields)
}

/// Writes a map of fields, or no bytes if there are none.
pub(crate) fn encode_fields(fields: &[(&str, Value)]) -> Vec<u8> {
    if fields.is_empty() {
        return Vec::new();
    }
    let mut encoder: Encoder<Vec<u8>> = Encoder::new(Vec::with_capacity(64));
    encoder.map(fields.len() as u64).expect(WRITABLE);
    for (name, value) in fields {
        encoder.str(name).expect(WRITABLE);
        ciborium::into_writer(value, encoder.writer_mut()).expect(WRITABLE);
    }
    encoder.into_writer()
}

#[test]
fn fields_are_read_and_written_as_any_other_map() {
    let values = [
        true.into(),
        u64::MAX.into(),
        i64::MIN.into(),
        (-1).into(),
        u32::MAX.into(),
        0.5.into(),
        "ü".into(),
        Value::Null,
        vec![Value::from(1)].into(),
    ];
    let fields = values.map(|value| ("name", value));
    let bytes = encode(&Value::Map(fields.iter().map(|(name, value)| ((*name).into(), value.clone())).collect()));
    assert_eq!((decode_fields(&bytes).unwrap(), encode_fields(&fields)), (fields.to_vec(), bytes.clone()));
    assert!(decode_fields(&bytes[..bytes.len() - 1]).is_err());
}

#[test]
fn the_interface_is_the_hosts() {
    let hosts = concat!(env!("CARGO_MANIFEST_DIR"), "/../../extensions/event-wasm/wit-0.2/plugin.wit");
    assert_eq!(include_str!("../wit/plugin.wit"), std::fs::read_to_string(hosts).unwrap());
}
