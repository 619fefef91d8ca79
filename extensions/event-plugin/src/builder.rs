//! Setting a manager up.

use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::time::Duration;

use event_queue::EventQueue;
use event_registry::{EventBus, catch, linked_values, named_events};
use semver::Version;
use tokio::runtime::{Handle, Runtime};

use crate::manager::{Entry, Inner};
use crate::metadata::check_name;
use crate::plugin::Linked;
use crate::resources::Runner;
use crate::{Level, Loader, LogRecord, Metadata, Package, PluginError, PluginManager};

type Logger = Box<dyn Fn(&LogRecord<'_>) + Send + Sync>;
type Grants = Box<dyn Fn(&Metadata, &str) -> bool + Send + Sync>;

pub(crate) struct Settings {
    pub queue: EventQueue,
    pub runner: Weak<Runner>,
    pub runtime: Handle,
    pub api: Version,
    pub folder: Option<PathBuf>,
    pub data_folder: PathBuf,
    pub loaders: Vec<Box<dyn Loader>>,
    pub hook_timeout: Duration,
    logger: Logger,
    grants: Grants,
}

// A native plugin calls these, and the host's panics must not unwind into it.
impl Settings {
    pub fn log(&self, plugin: &str, level: Level, message: &str) {
        let _ = catch(|| (self.logger)(&LogRecord::new(plugin, level, message)));
    }

    pub fn grants(&self, plugin: &Metadata, permission: &str) -> bool {
        catch(|| (self.grants)(plugin, permission)) == Ok(true)
    }
}

/// What a manager made for itself, and ends when it is dropped.
pub(crate) struct Owned {
    runtime: Option<Runtime>,
    queue: Option<EventQueue>,
    _runner: Arc<Runner>,
}

impl Drop for Owned {
    fn drop(&mut self) {
        self.queue.iter().for_each(EventQueue::close);
        // This may be one of the runtime's own threads, which must not wait for it.
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

/// Collects a manager's settings; see [`PluginManager::builder`].
#[must_use = "end with `build`"]
pub struct ManagerBuilder {
    bus: EventBus,
    entries: Vec<Entry>,
    queue: Option<EventQueue>,
    api: Version,
    folder: Option<PathBuf>,
    data_folder: PathBuf,
    loaders: Vec<Box<dyn Loader>>,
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
            api: Version::new(1, 0, 0),
            folder: None,
            data_folder: "plugin-data".into(),
            loaders: Vec::new(),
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

    /// The folder that plugins are dropped into: single files, and folders with a `plugin.toml`.
    pub fn folder(self, folder: impl Into<PathBuf>) -> Self {
        Self { folder: Some(folder.into()), ..self }
    }

    /// Adds a way to load the folder's files. The first loader that takes a file gets it.
    pub fn loader(mut self, loader: impl Loader) -> Self {
        self.loaders.push(Box::new(loader));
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
        Self { queue: Some(queue.clone()), ..self }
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
    /// If two events have one stable name, or a runtime cannot be started.
    pub fn build(self) -> Result<PluginManager, PluginError> {
        let host = |problem: &dyn fmt::Display| PluginError::Host(problem.to_string());
        named_events().map_err(|error| host(&error))?;
        let Self { bus, entries, queue, api, folder, data_folder, loaders, hook_timeout, logger, grants } = self;
        let runner: Arc<Runner> = Arc::new(Runner::new(queue.as_ref().map_or(&bus, EventQueue::bus).clone()));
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
        let settings =
            Settings { queue, runner, runtime, api, folder, data_folder, loaders, hook_timeout, logger, grants };
        Ok(PluginManager(Inner::new(bus, Arc::new(settings), entries, owned)))
    }
}

impl fmt::Debug for ManagerBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ManagerBuilder").field("folder", &self.folder).finish_non_exhaustive()
    }
}
