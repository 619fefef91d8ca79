//! What the manager knows about each plugin.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use event_registry::Batch;

use super::instance::Running;
use crate::base::error::PluginError;
use crate::base::metadata::{Metadata, same_name};
use crate::base::text::nearest;
use crate::base::usage::{Accounts, Usage};
use crate::host::folder::Stamp;
use crate::host::resources::Resources;
use crate::plugin::package::Package;

/// Where a plugin is in its life.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PluginState {
    /// It is known, and its load has not ended yet.
    Loading,
    /// It is running.
    Loaded,
    /// It was disabled, or a plugin that it needs was.
    Disabled,
    /// It is not running, for this reason.
    Failed(PluginError),
}

impl fmt::Display for PluginState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Loading => f.write_str("loading"),
            Self::Loaded => f.write_str("loaded"),
            Self::Disabled => f.write_str("disabled"),
            Self::Failed(error) => write!(f, "failed: {error}"),
        }
    }
}

/// One plugin as the manager lists it. It displays as one line.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PluginInfo {
    /// Its name, or that of its file if its metadata could not be read.
    pub name: String,
    /// Its metadata.
    pub metadata: Option<Metadata>,
    /// Its file or folder, unless it is compiled in.
    pub source: Option<PathBuf>,
    /// Its state.
    pub state: PluginState,
    /// What it has cost.
    pub usage: Usage,
}

impl fmt::Display for PluginInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let version = self.metadata.as_ref().map_or_else(String::new, |metadata| format!(" {}", metadata.version));
        write!(f, "{}{version}: {}", event_registry::Escaped(&self.name), self.state)
    }
}

pub(crate) struct Entry {
    pub name: String,
    pub source: Option<(PathBuf, Stamp)>,
    pub package: Option<Package>,
    pub state: PluginState,
    /// Whether it was disabled and not enabled since. `state` forgets that while its file is broken.
    pub disabled: bool,
    /// The failure that was last logged for it.
    pub logged: Option<PluginError>,
    /// Its latest batch, whose place in ties each later one takes, and the number of that place.
    pub anchor: Option<(Arc<Batch>, u64)>,
    pub running: Option<Arc<Running>>,
    pub accounts: Accounts,
    /// Its config, as it was when the plugin or its new version last failed.
    pub failed_with: Option<(PathBuf, Stamp)>,
}

impl Entry {
    pub fn new(fallback_name: &str, source: Option<(PathBuf, Stamp)>, package: Result<Package, PluginError>) -> Self {
        let mut entry = Self {
            name: fallback_name.to_owned(),
            source,
            package: None,
            state: PluginState::Loading,
            disabled: false,
            logged: None,
            anchor: None,
            running: None,
            accounts: Accounts::default(),
            failed_with: None,
        };
        entry.set_package(package);
        entry
    }

    /// Gives a plugin that is not running new code, and marks it to be loaded.
    pub fn set_package(&mut self, package: Result<Package, PluginError>) {
        self.state = package.as_ref().map_or_else(|error| PluginState::Failed(error.clone()), |_| PluginState::Loading);
        self.package = package.ok();
        if let Some(package) = self.package.as_ref().filter(|package| package.metadata.name != self.name) {
            self.name = package.metadata.name.clone();
            // What a failed version guarded must not stay denied under a name that is gone.
            self.anchor.take().inspect(|(batch, _)| _ = batch.close());
        }
    }

    pub fn path(&self) -> Option<&Path> {
        self.source.as_ref().map(|(path, _)| path.as_path())
    }
}

pub(crate) type Id = u64;

#[derive(Default)]
pub(crate) struct Entries {
    pub all: BTreeMap<Id, Entry>,
    /// For ids and for places.
    pub counter: u64,
    /// Whether the folder has been looked at, so that an unknown name will stay unknown.
    pub scanned: bool,
    /// The near misses of the last look, which have been logged.
    pub near_misses: Vec<PluginError>,
}

impl Entries {
    pub fn add(&mut self, entry: Entry) {
        self.counter += 1;
        self.all.insert(self.counter, entry);
    }

    pub fn at(&mut self, id: Id) -> &mut Entry {
        self.all.get_mut(&id).expect("only the change that holds an id removes its entry")
    }

    /// The running plugins, in load order.
    pub fn running(&self) -> Vec<Arc<Resources>> {
        let running = self
            .all
            .values()
            .filter_map(|entry| Some((entry.anchor.as_ref()?.1, Arc::clone(&entry.running.as_ref()?.resources))));
        running.collect::<BTreeMap<_, _>>().into_values().collect()
    }

    /// Of several plugins with one name, the running one.
    pub fn find(&self, name: &str) -> Result<Id, PluginError> {
        let named = self.all.iter().filter(|(_, entry)| same_name(&entry.name, name));
        named.min_by_key(|(_, entry)| entry.running.is_none()).map(|(id, _)| *id).ok_or_else(|| {
            let nearest = nearest(name, self.all.values().map(|entry| entry.name.as_str())).map(String::from);
            PluginError::NotFound { name: name.to_owned(), nearest }
        })
    }
}
