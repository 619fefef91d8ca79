//! A plugin's storage, for a tool to show or to back up.

use std::path::{Path, PathBuf};

use super::{Entries, cbor_file, decode, disk, encode};
use crate::base::data_folder::DataFolder;
use crate::base::error::PluginError;
use crate::base::metadata::folder_name;
use crate::guest::values::value::Value;

/// What one plugin had stored at one moment.
#[derive(Debug, Default)]
pub struct Snapshot(Entries);

impl Snapshot {
    /// Reads that of `plugin` in a manager's data folder. The host may be running.
    pub fn read(data_folder: &Path, plugin: &str) -> Result<Self, PluginError> {
        let path: PathBuf = data_folder.join(folder_name(plugin));
        let folder: DataFolder<'_> = DataFolder { path: &path, is_open_to_guest: false };
        if plugin.is_empty() || plugin.contains(['.', '/', '\\']) || !disk::exists(folder) {
            return Err(PluginError::file(
                data_folder,
                None,
                format_args!("no plugin `{plugin}` has stored anything here"),
            ));
        }
        disk::read(folder).map(|(entries, _)| Self(entries))
    }

    /// By key.
    pub fn entries(&self) -> impl Iterator<Item = (&str, Result<Value, String>)> {
        self.0.iter().map(|(key, value)| (&**key, decode(value)))
    }

    /// Stores a value, or with nil removes it.
    pub fn set(&mut self, key: &str, value: &Value) -> Result<(), String> {
        match encode(key, value)? {
            Some(bytes) => self.0.insert(key.into(), bytes),
            None => self.0.remove(key),
        };
        Ok(())
    }

    /// The content of a `storage.cbor` that restores it.
    pub fn to_backup(&self) -> Vec<u8> {
        cbor_file::encode(&self.0)
    }
}
