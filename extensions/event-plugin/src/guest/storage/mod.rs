//! A guest's keys and values. They live in memory, and a thread writes the changes to a database.

// The layers, from the top.
mod snapshot;
mod view;

mod shared;

mod disk;

mod cbor_file;
mod database;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use snapshot::Snapshot;
pub(super) use view::Storage;

use super::values::cbor::{self, Decoder};
use super::values::value::Value;

/// Each value is its CBOR.
type Entries = BTreeMap<Arc<str>, Arc<[u8]>>;
/// `None` removes the key.
type Changes = BTreeMap<Arc<str>, Option<Arc<[u8]>>>;

/// What an entry counts towards the limit: about what it takes in memory.
fn size(key: &str, value: Option<&[u8]>) -> usize {
    value.map_or(0, |value| key.len() + value.len() + 64)
}

fn decode(bytes: &[u8]) -> Result<Value, String> {
    cbor::decode(&mut Decoder::new(bytes), &|_| Err("a stored value names an object".into()))
}
