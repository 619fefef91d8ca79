//! Format 1 of a plugin's storage, which backups have too: the CBOR of `["event-plugin storage", 1, { key: value, .. }]`.

use std::io::Read;
use std::sync::Arc;

use super::Entries;
use crate::base::data_folder::DataFolder;
use crate::base::error::PluginError;
use crate::guest::values::cbor::{Decoder, Encoder, length, malformed};

pub(super) const FILE: &str = "storage.cbor";
const MAGIC: &str = "event-plugin storage";
const VERSION: u32 = 1;

fn parse(bytes: &[u8]) -> Result<Entries, String> {
    let damaged =
        |problem: String| format!("this is no storage file, or it is damaged; restore or remove it ({problem})");
    let mut decoder: Decoder<'_> = Decoder::new(bytes);
    let header = decoder.array().and_then(|_| Ok((decoder.str()?, decoder.u32()?)));
    match header.map_err(malformed).map_err(damaged)? {
        (MAGIC, VERSION) => {}
        (MAGIC, version) => {
            return Err(format!("it has format version {version}, and this host reads {VERSION}; update the host"));
        }
        _ => return Err(damaged("it starts with another name".into())),
    }
    let entry = |decoder: &mut Decoder<'_>| {
        let (key, start): (Arc<str>, usize) = (decoder.str()?.into(), decoder.position());
        decoder.skip().map(|()| (key, bytes[start..decoder.position()].into()))
    };
    let count: u64 = length(decoder.map()).map_err(damaged)?;
    let entries: Entries =
        (0..count).map(|_| entry(&mut decoder)).collect::<Result<_, _>>().map_err(malformed).map_err(damaged)?;
    if decoder.position() == bytes.len() { Ok(entries) } else { Err(damaged("something follows its end".into())) }
}

/// `None` if there is no such file.
pub(super) fn read(folder: DataFolder<'_>) -> Result<Option<Entries>, PluginError> {
    let failed = |problem: String| PluginError::file(&folder.path.join(FILE), None, problem);
    let Some(mut file) = folder.open(FILE).map_err(|error| failed(error.to_string()))? else { return Ok(None) };
    let mut bytes: Vec<u8> = Vec::new();
    file.read_to_end(&mut bytes).map_err(|error| failed(error.to_string()))?;
    parse(&bytes).map(Some).map_err(failed)
}

pub(super) fn encode(entries: &Entries) -> Vec<u8> {
    let mut encoder: Encoder<Vec<u8>> = Encoder::new(Vec::new());
    // Writing to a vector does not fail.
    let _ = encoder.array(3).and_then(|encoder| encoder.str(MAGIC)?.u32(VERSION)?.map(entries.len() as u64));
    for (key, value) in entries {
        let _ = encoder.str(key);
        encoder.writer_mut().extend_from_slice(value);
    }
    encoder.into_writer()
}
