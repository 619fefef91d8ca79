//! The manager: its plugins, and the calls that a host makes.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use event_registry::{Batch, EventBus};
use tokio::sync::watch;
use tokio::task::AbortHandle;

use crate::builder::{Owned, Settings};
use crate::command::call_with;
use crate::context::{Service, of_type};
use crate::folder::Stamp;
use crate::lifecycle::{Notices, Running};
use crate::metadata::same_name;
use crate::resources::Resources;
use crate::text::nearest;
use crate::{CommandError, CommandInfo, Level, Metadata, Package, PluginError, Task, lock};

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
    pub running: Option<Running>,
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
        };
        entry.set_package(package);
        entry
    }

    /// Gives a plugin that is not running new code, and marks it to be loaded.
    pub fn set_package(&mut self, package: Result<Package, PluginError>) {
        self.state = package.as_ref().map_or_else(|error| PluginState::Failed(error.clone()), |_| PluginState::Loading);
        self.package = package.ok();
        if let Some(package) = self.package.as_ref().filter(|package| package.metadata.name != self.name) {
            (self.name, self.anchor) = (package.metadata.name.clone(), None);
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
}

impl Entries {
    pub fn add(&mut self, entry: Entry) {
        self.counter += 1;
        self.all.insert(self.counter, entry);
    }

    pub fn at(&mut self, id: Id) -> &mut Entry {
        self.all.get_mut(&id).expect("only the change that holds an id removes its entry")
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

pub(crate) struct Inner {
    pub bus: EventBus,
    pub settings: Arc<Settings>,
    pub entries: Mutex<Entries>,
    /// Ends when the change that was last asked for does.
    pub last_change: Mutex<Option<tokio::sync::oneshot::Receiver<()>>>,
    pub notices: Mutex<Notices>,
    /// Touched whenever a state may have changed.
    pub changed: watch::Sender<()>,
    watchers: Mutex<Vec<Task>>,
    _owned: Owned,
}

impl Inner {
    pub fn new(bus: EventBus, settings: Arc<Settings>, initial: Vec<Entry>, owned: Owned) -> Arc<Self> {
        let mut entries = Entries::default();
        initial.into_iter().for_each(|entry| entries.add(entry));
        Arc::new(Self {
            bus,
            settings,
            entries: Mutex::new(entries),
            last_change: Mutex::default(),
            notices: Mutex::default(),
            changed: watch::Sender::new(()),
            watchers: Mutex::default(),
            _owned: owned,
        })
    }

    /// The running plugins, in load order.
    pub fn running(&self) -> Vec<Arc<Resources>> {
        let entries = lock(&self.entries);
        let running = entries
            .all
            .values()
            .filter_map(|entry| Some((entry.anchor.as_ref()?.1, Arc::clone(&entry.running.as_ref()?.resources))));
        running.collect::<BTreeMap<_, _>>().into_values().collect()
    }

    pub fn services(&self) -> Vec<Service> {
        self.running().iter().flat_map(|resources| resources.own_services()).collect()
    }
}

impl Drop for Inner {
    fn drop(&mut self) {
        for resources in self.running() {
            resources.close();
            self.settings.log(
                &resources.metadata.name,
                Level::Warn,
                "the manager was dropped without `shutdown`, so no unload hook runs",
            );
        }
    }
}

/// Loads, lists and unloads the plugins of one bus. A clone is another handle to the same manager.
///
/// Its futures may be awaited on any executor. The work starts at the call, runs on the manager's runtime, one change
/// at a time, and goes on if the future is dropped. A hook must not await a change, which would wait for the hook.
///
/// [`PluginEnabled`](crate::PluginEnabled) and [`PluginDisabled`](crate::PluginDisabled) are fired one at a time, in
/// the order of the changes. A call ends after its own events, unless those of an earlier change are still being
/// handled: then it ends at once, and its events follow them.
#[derive(Clone)]
pub struct PluginManager(pub(crate) Arc<Inner>);

impl PluginManager {
    /// Loads every plugin that is new, and brings the folder's up to date: changed ones are reloaded, and removed
    /// ones unloaded. A plugin that fails is logged and [listed](Self::plugins) as `Failed`, and the others go on.
    ///
    /// Plugins that changed together are checked against each other's new versions, so a plugin and those that need it
    /// can move to a new major version in one call. If a dependant's new version then fails to load and its old one
    /// does not fit any more, it is `Failed`. A new version that is refused because of other plugins is tried again
    /// by each later call. A disabled plugin stays disabled, whatever happens to its files.
    ///
    /// # Errors
    ///
    /// If the folder cannot be read, and then nothing is changed.
    pub fn load_all(&self) -> impl Future<Output = Result<(), PluginError>> + Send + use<> {
        self.0.operate(async |change| change.load_all(None).await)
    }

    /// Does what [`load_all`](Self::load_all) does whenever the folder has changed and has then stayed the same for
    /// `interval`, so that a file is not read while it is being copied. It looks once per `interval`.
    pub fn watch(&self, interval: Duration) -> Task {
        let (manager, settings) = (Arc::downgrade(&self.0), Arc::clone(&self.0.settings));
        // An abort does not stop a poll that is under way, which may still ask for a change.
        let stopped: Arc<AtomicBool> = Arc::default();
        let flag: Arc<AtomicBool> = Arc::clone(&stopped);
        let task = self.0.settings.runtime.spawn(async move {
            let (mut seen, mut applied) = (None, None);
            loop {
                tokio::time::sleep(interval.max(Duration::from_millis(1))).await;
                let scanner = Arc::clone(&settings);
                let (Ok(now), Some(manager)) =
                    (tokio::task::spawn_blocking(move || scanner.scan()).await, manager.upgrade())
                else {
                    return;
                };
                if seen.as_ref() == Some(&now) && applied != seen {
                    applied.clone_from(&seen);
                    let (found, stopped) = (now.clone(), Arc::clone(&flag));
                    let applying = manager.operate(async move |change| {
                        if stopped.load(SeqCst) { Ok(()) } else { change.load_all(Some(found?)).await }
                    });
                    if let Err(error) = applying.await {
                        settings.log("plugins", Level::Error, &error.to_string());
                    }
                }
                seen = Some(now);
            }
        });
        let task: AbortHandle = task.abort_handle();
        let stop = move || {
            stopped.store(true, SeqCst);
            task.abort();
        };
        lock(&self.0.watchers).push(Task(Box::new(stop.clone())));
        Task(Box::new(stop))
    }

    /// Loads a plugin that is disabled or has failed, after any that it needs. One that is loaded stays as it is.
    ///
    /// # Errors
    ///
    /// If there is no such plugin, or it fails.
    pub fn enable(&self, name: &str) -> impl Future<Output = Result<(), PluginError>> + Send + use<> {
        let name = name.to_owned();
        self.0.operate(async move |change| change.enable(&name).await)
    }

    /// Unloads a plugin, after all that need it.
    ///
    /// # Errors
    ///
    /// If there is no such plugin.
    pub fn disable(&self, name: &str) -> impl Future<Output = Result<(), PluginError>> + Send + use<> {
        let name = name.to_owned();
        self.0.operate(async move |change| change.disable(&name).await)
    }

    /// Reads a plugin's files again and loads it anew, followed by the plugins that need it.
    ///
    /// The new version loads beside the old, their handlers are swapped in one step, and then the old unloads.
    ///
    /// # Errors
    ///
    /// If there is no such plugin, or the new version fails, and then the old one goes on running.
    pub fn reload(&self, name: &str) -> impl Future<Output = Result<(), PluginError>> + Send + use<> {
        let name = name.to_owned();
        self.0.operate(async move |change| change.reload(&name).await)
    }

    /// Stops watching, and unloads every plugin, dependants first.
    pub fn shutdown(&self) -> impl Future<Output = ()> + Send + use<> {
        lock(&self.0.watchers).drain(..).for_each(|watcher| watcher.cancel());
        let done = self.0.operate(async |change| change.shutdown().await);
        async { drop(done.await) }
    }

    /// Every plugin, by name.
    pub fn plugins(&self) -> Vec<PluginInfo> {
        let describe = |entry: &Entry| PluginInfo {
            name: entry.name.clone(),
            metadata: entry.package.as_ref().map(|package| package.metadata().clone()),
            source: entry.path().map(Path::to_owned),
            state: entry.state.clone(),
        };
        let mut plugins: Vec<PluginInfo> = lock(&self.0.entries).all.values().map(describe).collect();
        plugins.sort_by(|a, b| a.name.cmp(&b.name));
        plugins
    }

    /// A plugin's state.
    ///
    /// # Errors
    ///
    /// If there is no such plugin.
    pub fn state(&self, name: &str) -> Result<PluginState, PluginError> {
        let entries = lock(&self.0.entries);
        Ok(entries.all[&entries.find(name)?].state.clone())
    }

    /// Waits until a plugin's state is one that `wanted` accepts, and returns it.
    ///
    /// # Errors
    ///
    /// If there is no such plugin once [`load_all`](Self::load_all) has looked at the folder.
    pub async fn wait_for(
        &self,
        name: &str,
        wanted: impl Fn(&PluginState) -> bool,
    ) -> Result<PluginState, PluginError> {
        let mut changes = self.0.changed.subscribe();
        loop {
            let scanned = lock(&self.0.entries).scanned;
            match self.state(name) {
                Ok(state) if wanted(&state) => return Ok(state),
                Err(error) if scanned => return Err(error),
                _ => changes.changed().await.expect("the manager holds the sender"),
            }
        }
    }

    /// The commands of the loaded plugins.
    pub fn commands(&self) -> Vec<CommandInfo> {
        self.0.commands().into_iter().map(|(info, _)| info).collect()
    }

    /// Calls the command `name` or `plugin/name`, on this thread.
    ///
    /// # Errors
    ///
    /// If no loaded plugin has it or several do, the arguments do not fit, or it fails.
    pub fn call(&self, name: &str, arguments: &serde_json::Value) -> Result<serde_json::Value, CommandError> {
        call_with(arguments, |arguments| self.0.call(name, arguments))
    }

    /// The service of this type from the loaded plugin that is first in load order.
    pub fn service<T: ?Sized + Send + Sync + 'static>(&self) -> Option<Arc<T>> {
        of_type(&self.0.services()).into_iter().next()
    }
}

impl fmt::Debug for PluginManager {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.plugins()).finish()
    }
}
