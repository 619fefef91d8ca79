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

use super::values::cbor::{self, Decoder, Encoder};
use super::values::value::{SizeBudget, Value};

const MAX_KEY: usize = 256;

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

/// The bytes to store under a key, unless either is refused. Nil has none.
fn encode(key: &str, value: &Value) -> Result<Option<Arc<[u8]>>, String> {
    if key.len() > MAX_KEY {
        return Err(format!("a key is at most {MAX_KEY} bytes"));
    }
    SizeBudget::default().spend(value.size())?;
    let mut encoder: Encoder<Vec<u8>> = Encoder::new(Vec::new());
    cbor::encode(value, &mut encoder, &mut |object| {
        Err(format!("a `{}` cannot be stored; store its id or name", object.class().name()))
    })?;
    Ok((*value != Value::Nil).then(|| encoder.into_writer().into()))
}
