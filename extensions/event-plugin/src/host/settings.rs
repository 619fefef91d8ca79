//! What a host has chosen for all of its plugins.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Weak;
use std::time::Duration;

use event_queue::EventQueue;
use event_registry::catch;
use semver::Version;
use tokio::runtime::Handle;

use super::folder::Folder;
use super::runner::Runner;
use crate::base::command::CommandError;
use crate::base::log::{Level, LogRecord};
use crate::base::metadata::{Metadata, folder_name};
use crate::plugin::host::Service;

pub(crate) type Logger = Box<dyn Fn(&LogRecord<'_>) + Send + Sync>;
pub(crate) type Grants = Box<dyn Fn(&Metadata, &str) -> bool + Send + Sync>;
/// Takes its caller and JSON text.
pub(crate) type HostCommand = Box<dyn Fn(Option<&Metadata>, &str) -> Result<String, CommandError> + Send + Sync>;

pub(crate) struct Settings {
    pub queue: EventQueue,
    pub runner: Weak<Runner>,
    pub runtime: Handle,
    pub api: Version,
    pub folder: Folder,
    pub hook_timeout: Duration,
    /// Each with its description.
    pub commands: BTreeMap<String, (String, HostCommand)>,
    /// Of configs, by the plugin's name in lower case.
    pub overrides: BTreeMap<String, String>,
    pub services: Vec<Service>,
    pub logger: Logger,
    pub grants: Grants,
}

// A native plugin calls these, and the host's panics must not unwind into it.
impl Settings {
    pub fn log(&self, plugin: &str, level: Level, message: &str) {
        let _ = catch(|| (self.logger)(&LogRecord::new(plugin, level, message)));
    }

    pub fn grants(&self, plugin: &Metadata, permission: &str) -> bool {
        catch(|| (self.grants)(plugin, permission)) == Ok(true)
    }

    pub fn data_folder_of(&self, plugin: &str) -> PathBuf {
        self.folder.data.join(folder_name(plugin))
    }
}
