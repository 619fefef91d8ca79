//! Values on their way to and from the host.

use std::fmt;

use ciborium::Value;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub(crate) use crate::bindings::event_registry::plugin::host;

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
    ciborium::into_writer(value, &mut bytes).expect("a value can be written to a vector");
    bytes
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Error> {
    ciborium::from_reader_with_buffer(bytes, &mut [0; 256]).map_err(|error| match error {
        ciborium::de::Error::Semantic(_, problem) => Error(problem),
        other => Error(other.to_string()),
    })
}

#[test]
fn the_interface_is_the_hosts() {
    let hosts = concat!(env!("CARGO_MANIFEST_DIR"), "/../../extensions/event-wasm/wit-0.2/plugin.wit");
    assert_eq!(include_str!("../wit/plugin.wit"), std::fs::read_to_string(hosts).unwrap());
}
