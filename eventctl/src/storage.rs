//! Showing a plugin's storage, and backing it up.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use event_plugin::guest::Value;
use event_plugin::guest::runtime::Snapshot;

use crate::say;

#[derive(clap::Args)]
pub struct Options {
    /// The plugin's name
    plugin: String,
    /// The server's folder for the data of all plugins
    #[arg(long, value_name = "FOLDER", default_value = "plugin-data")]
    data: PathBuf,
    /// Writes it to this file instead, replacing what is there. As `storage.cbor` in the plugin's data folder, that restores it
    #[arg(long, value_name = "FILE")]
    backup: Option<PathBuf>,
}

/// As JSON, except that any value can be a key, and a number can be infinite.
fn spelled(value: &Value) -> String {
    match value {
        Value::Bool(value) => value.to_string(),
        Value::Int(number) => number.to_string(),
        Value::Float(number) => format!("{number:?}"),
        Value::Text(text) => serde_json::Value::from(text.as_str()).to_string(),
        Value::List(items) => format!("[{}]", items.iter().map(spelled).collect::<Vec<_>>().join(", ")),
        Value::Map(entries) => {
            let entries = entries.iter().map(|(key, value)| format!("{}: {}", spelled(key), spelled(value)));
            format!("{{{}}}", entries.collect::<Vec<_>>().join(", "))
        }
        _ => "null".to_owned(),
    }
}

/// An earlier backup stays until the new one is whole.
fn write_backup(path: &Path, bytes: &[u8]) -> std::io::Result<()> {
    let mut draft = tempfile::NamedTempFile::new_in(std::path::absolute(path)?.parent().unwrap_or(path))?;
    draft.write_all(bytes)?;
    draft.as_file().sync_all()?;
    draft.persist(path).map(drop).map_err(|lost| lost.error)
}

pub fn run(options: &Options) -> Result<()> {
    ensure!(options.data.is_dir(), "there is no folder {}; name the data folder with `--data`", options.data.display());
    let snapshot: Snapshot = Snapshot::read(&options.data, &options.plugin)?;
    if let Some(path) = &options.backup {
        write_backup(path, &snapshot.to_backup()).with_context(|| path.display().to_string())?;
        say(format_args!("wrote {}", path.display()));
        return Ok(());
    }
    for (key, value) in snapshot.entries() {
        let key: String = spelled(&Value::Text(key.to_owned()));
        say(format_args!("{key}: {}", spelled(&value.map_err(anyhow::Error::msg).context(key.clone())?)));
    }
    Ok(())
}
