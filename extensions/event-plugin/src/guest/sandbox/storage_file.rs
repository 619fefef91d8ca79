//! A plugin's storage on disk: the CBOR of `["event-plugin storage", 1, { key: value, .. }]`.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use crate::base::error::PluginError;
use crate::guest::values::cbor::{Decoder, Encoder, length, malformed};

const MAGIC: &str = "event-plugin storage";
const VERSION: u32 = 1;

/// Each value is its CBOR.
pub(super) type Entries = BTreeMap<Arc<str>, Arc<[u8]>>;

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

/// A missing file is an empty one.
pub(super) fn read(path: &Path) -> Result<Entries, PluginError> {
    match std::fs::read(path) {
        Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) => {
            Ok(Entries::new())
        }
        read => read
            .map_err(|error| error.to_string())
            .and_then(|bytes| parse(&bytes))
            .map_err(|problem| PluginError::file(path, None, problem)),
    }
}

/// Replaces the file in one step, and returns once the disk has it. One caller at a time may write a path.
pub(super) fn write(path: &Path, entries: &Entries) -> io::Result<()> {
    let mut encoder: Encoder<Vec<u8>> = Encoder::new(Vec::new());
    // Writing to a vector does not fail.
    let _ = encoder.array(3).and_then(|encoder| encoder.str(MAGIC)?.u32(VERSION)?.map(entries.len() as u64));
    for (key, value) in entries {
        let _ = encoder.str(key);
        encoder.writer_mut().extend_from_slice(value);
    }
    // A link stays one, and the file keeps its permissions.
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let (folder, next) = (path.parent().unwrap_or(&path), path.with_added_extension("next"));
    std::fs::create_dir_all(folder)?;
    let mut file: File = File::create(&next)?;
    path.metadata().map_or(Ok(()), |old| file.set_permissions(old.permissions()))?;
    file.write_all(encoder.writer())?;
    file.sync_all()?;
    drop(file);
    std::fs::rename(&next, &path)?;
    if cfg!(unix) { File::open(folder)?.sync_all() } else { Ok(()) }
}
