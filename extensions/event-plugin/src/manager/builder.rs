//! Setting a manager up.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use event_queue::EventQueue;
use event_registry::{EventBus, linked_values, named_events};
use semver::Version;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::runtime::Handle;

use super::entries::Entry;
use super::handle::PluginManager;
use super::shared::{Owned, Shared};
use crate::base::command::call_typed;
use crate::base::config::OVERRIDES;
use crate::base::error::PluginError;
use crate::base::log::{Level, LogRecord};
use crate::base::metadata::{Metadata, check_command_name, check_name};
use crate::base::text::parse_table;
use crate::guest::values::object::{Global, GlobalObject};
use crate::host::folder::Folder;
use crate::host::runner::{PluginTask, PluginTaskWith, Runner};
use crate::host::settings::{Grants, HostCommand, Logger, Settings};
use crate::plugin::host::{PluginResult, Service};
use crate::plugin::package::{Linked, Loader, Package};

/// Collects a manager's settings; see [`PluginManager::builder`].
#[must_use = "end with `build`"]
pub struct ManagerBuilder {
    bus: EventBus,
    entries: Vec<Entry>,
    queue: Option<EventQueue>,
    runner: fn(&EventBus) -> Runner,
    commands: Vec<(String, String, HostCommand)>,
    overrides: Vec<(String, String)>,
    services: Vec<Service>,
    api: Version,
    folder: Option<PathBuf>,
    data_folder: PathBuf,
    loaders: Vec<Box<dyn Loader>>,
    keys: Vec<String>,
    hook_timeout: Duration,
    logger: Logger,
    grants: Grants,
}

impl PluginManager {
    /// Starts to set up a manager for the plugins of `bus`.
    pub fn builder(bus: &EventBus) -> ManagerBuilder {
        ManagerBuilder {
            bus: bus.clone(),
            entries: Vec::new(),
            queue: None,
            runner: Runner::new::<PluginTask>,
            commands: Vec::new(),
            overrides: Vec::new(),
            services: Vec::new(),
            api: Version::new(1, 0, 0),
            folder: None,
            data_folder: "plugin-data".into(),
            loaders: Vec::new(),
            keys: Vec::new(),
            hook_timeout: Duration::from_secs(30),
            logger: Box::new(|record| {
                if record.level > Level::Debug {
                    eprintln!("{record}");
                }
            }),
            grants: Box::new(|_, _| false),
        }
    }
}

impl ManagerBuilder {
    /// Adds the plugins that [`link_plugin!`](crate::link_plugin) compiled into the program.
    pub fn linked(mut self) -> Self {
        let packages = linked_values::<Linked>().into_iter().map(Linked::package);
        self.entries.extend(packages.map(|(name, package)| Entry::new(name, None, package)));
        self
    }

    /// Adds one plugin.
    pub fn package(mut self, package: Package) -> Self {
        let name = package.metadata.name.clone();
        self.entries.push(Entry::new(&name, None, check_name(&name).map(|()| package).map_err(PluginError::Host)));
        self
    }

    /// The folder that plugins are dropped into: single files, folders with a `plugin.toml`, and with the `zip`
    /// feature zip archives of those.
    pub fn folder(self, folder: impl Into<PathBuf>) -> Self {
        Self { folder: Some(folder.into()), ..self }
    }

    /// Adds a way to load the folder's files. The first loader that takes a file gets it.
    pub fn loader(mut self, loader: impl Loader) -> Self {
        self.loaders.push(Box::new(loader));
        self
    }

    /// Loads from the folder only packages that a trusted key has signed. `key` is a minisign public key, or the text
    /// of its file. Call this once for each.
    #[cfg(feature = "zip")]
    pub fn trusted_key(mut self, key: &str) -> Self {
        self.keys.push(key.to_owned());
        self
    }

    /// Where each plugin's data folder is made: `plugin-data` unless set.
    pub fn data_folder(self, folder: impl Into<PathBuf>) -> Self {
        Self { data_folder: folder.into(), ..self }
    }

    /// The version of the host's API, which each plugin's `api` range has to allow: 1.0.0 unless set.
    pub fn api_version(self, api: Version) -> Self {
        Self { api, ..self }
    }

    /// The queue that plugins' schedules go through, so that they run where the host drains it.
    /// Unless set, they run on the manager's runtime.
    ///
    /// Either way they run in a handler on the queue's bus. If `unregister_all` removes it, the next new schedule or
    /// repeating run puts it back, and a `run_after` that falls due before then is missed.
    pub fn queue(self, queue: &EventQueue) -> Self {
        Self { queue: Some(queue.clone()), runner: Runner::new::<PluginTask>, ..self }
    }

    /// [`queue`](Self::queue), for one that the host drains with an `S`. Guests' timers can then call
    /// [methods](macro@crate::object) that take it.
    pub fn queue_with<S: 'static>(self, queue: &EventQueue) -> Self {
        Self { runner: Runner::new::<PluginTaskWith<S>>, ..self.queue(queue) }
    }

    /// Offers a command of the host's own, which lasts as long as the manager and which no plugin can hide. It is told
    /// which plugin calls it, or `None` if the host does.
    pub fn command<A: DeserializeOwned, R: Serialize>(
        mut self,
        name: &str,
        description: &str,
        command: impl Fn(Option<&Metadata>, A) -> PluginResult<R> + Send + Sync + 'static,
    ) -> Self {
        let call: HostCommand =
            Box::new(move |caller, arguments| call_typed(arguments, |arguments| command(caller, arguments)));
        self.commands.push((name.to_owned(), description.to_owned(), call));
        self
    }

    /// Gives every guest this [object](macro@crate::object), under the name in its `#[object(global = "..")]`.
    pub fn global<T: GlobalObject + ?Sized>(mut self, object: Arc<T>) -> Self {
        self.services.push(Arc::new(Arc::new(Global::new(object))));
        self
    }

    /// For eventctl: gives guests the events of a host file, and these stand-ins as global objects.
    #[doc(hidden)]
    #[cfg(feature = "sandbox")]
    pub fn __stand_in(mut self, events: Vec<crate::guest::Schema>, globals: Vec<crate::guest::Value>) -> Self {
        self.services.extend(crate::guest::host_file::stand_in::services(events, globals));
        self
    }

    /// Overrides values of one plugin's config with those in this TOML text, such as `database.url = "..."`.
    ///
    /// They win over the owner's `config.toml`, and are never written into it. A table keeps the keys that the text does
    /// not name, and a list is replaced as a whole. Call this once for each plugin.
    pub fn config(mut self, plugin: &str, toml: &str) -> Self {
        self.overrides.push((plugin.to_owned(), toml.to_owned()));
        self
    }

    /// How long an async hook may take: 30 seconds unless set. A hook that blocks its thread cannot be interrupted.
    pub fn hook_timeout(self, hook_timeout: Duration) -> Self {
        Self { hook_timeout, ..self }
    }

    /// Where log messages go. Unless set, all but debug messages go to standard error.
    pub fn logger(self, logger: impl Fn(&LogRecord<'_>) + Send + Sync + 'static) -> Self {
        Self { logger: Box::new(logger), ..self }
    }

    /// Decides whether a plugin gets a permission that it asks for. Unless set, none does.
    pub fn grant(self, grants: impl Fn(&Metadata, &str) -> bool + Send + Sync + 'static) -> Self {
        Self { grants: Box::new(grants), ..self }
    }

    /// Makes the manager, without loading anything yet.
    ///
    /// Hooks and tasks run on the current tokio runtime, which needs a timer. Outside one, the manager starts its
    /// own, with two threads.
    ///
    /// # Errors
    ///
    /// If two events have one stable name, a command's name is wrong or given twice, a trusted key is none, a
    /// config's overrides are no TOML or are given twice, or a runtime cannot be started.
    pub fn build(self) -> Result<PluginManager, PluginError> {
        let host = |problem: &dyn fmt::Display| PluginError::Host(problem.to_string());
        named_events().map_err(|error| host(&error))?;
        #[cfg(feature = "zip")]
        self.keys
            .iter()
            .try_for_each(|key| crate::host::archive::public_key(key).map(drop))
            .map_err(PluginError::Host)?;
        let mut commands: BTreeMap<String, (String, HostCommand)> = BTreeMap::new();
        for (name, description, command) in self.commands {
            check_command_name(&name).map_err(|problem| host(&format_args!("`{name}`: {problem}")))?;
            if commands.insert(name.clone(), (description, command)).is_some() {
                return Err(host(&format_args!("the host has two commands named `{name}`")));
            }
        }
        let mut overrides: BTreeMap<String, String> = BTreeMap::new();
        for (plugin, text) in self.overrides {
            parse_table(format!("{OVERRIDES} for `{plugin}`").as_ref(), &text)?;
            if overrides.insert(plugin.to_ascii_lowercase(), text).is_some() {
                return Err(host(&format_args!("`config` is called twice for `{plugin}`; put all values in one text")));
            }
        }
        let Self { bus, entries, queue, services, api, hook_timeout, logger, grants, .. } = self;
        let folder: Folder =
            Folder { path: self.folder, data: self.data_folder, loaders: self.loaders, keys: self.keys };
        let runner: Arc<Runner> = Arc::new((self.runner)(queue.as_ref().map_or(&bus, EventQueue::bus)));
        runner.ensure().map_err(|error| host(&error))?;
        let (runner, mut owned) = (Arc::downgrade(&runner), Owned { runtime: None, queue: None, _runner: runner });
        let runtime = match Handle::try_current() {
            Ok(current) => current,
            Err(_) => {
                let runtime = tokio::runtime::Builder::new_multi_thread()
                    .worker_threads(2)
                    .thread_name("plugins")
                    .enable_all()
                    .build();
                owned.runtime.insert(runtime.map_err(|error| host(&error))?).handle().clone()
            }
        };
        let queue = queue.unwrap_or_else(|| {
            let (_runtime, queue) = (runtime.enter(), EventQueue::new(&bus, 1));
            queue.spawn_workers(2);
            owned.queue.insert(queue).clone()
        });
        let settings = Settings {
            queue,
            runner,
            runtime,
            api,
            folder,
            hook_timeout,
            commands,
            overrides,
            services,
            logger,
            grants,
        };
        Ok(PluginManager(Shared::new(bus, settings, entries, owned)))
    }
}

impl fmt::Debug for ManagerBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ManagerBuilder").field("folder", &self.folder).finish_non_exhaustive()
    }
}
