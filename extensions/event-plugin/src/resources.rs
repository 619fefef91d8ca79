//! All that one loaded plugin has made, on the host's side.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, Weak};
use std::time::Duration;

use event_queue::Schedule;
use event_registry::{Batch, Event, EventBus, ListenerGuard, ListenerId, RegisterError};
use tokio::sync::RwLock;
use tokio::task::JoinSet;
use tokio::time::Sleep;

use crate::builder::Settings;
use crate::command::Command;
use crate::context::{Host, Run, Service, When};
use crate::manager::Inner;
use crate::metadata::check_name;
use crate::shield::{BoxFuture, guarded, shielded};
use crate::{CommandError, CommandInfo, Level, Metadata, PluginError, Task, lock};

/// For tasks, and for schedules.
const MAX_TASKS: usize = 10_000;
/// For commands, and for services.
const MAX_OFFERS: usize = 1_000;

/// One run of a plugin's schedule, on its way through the queue.
#[derive(Event)]
struct PluginTask(Option<Arc<dyn Fn() + Send + Sync>>);

impl PluginTask {
    /// Every manager of a bus has this handler, and only the first finds something to run.
    fn run(&mut self) {
        self.0.take().inspect(|run| run());
    }
}

/// Keeps the handler of [`PluginTask`] on the queue's bus, from which `unregister_all` may remove it.
pub(crate) struct Runner {
    bus: EventBus,
    /// Threads that race may each register one. All are kept, since a fire under way may count on any of them.
    handlers: Mutex<Vec<ListenerGuard>>,
}

impl Runner {
    pub fn new(bus: EventBus) -> Self {
        Self { bus, handlers: Mutex::default() }
    }

    /// Registers the handler, unless it is there.
    pub fn ensure(&self) -> Result<(), RegisterError> {
        let latest: Option<ListenerId> = lock(&self.handlers).last().map(ListenerGuard::id);
        if !self.bus.explain::<PluginTask>().handlers().any(|handler| Some(handler.listener()) == latest) {
            let handler = self.bus.on::<PluginTask>().name("plugin schedules").owner("event-plugin");
            let guard: ListenerGuard = self.bus.guard(handler.handle(PluginTask::run)?);
            lock(&self.handlers).push(guard);
        }
        Ok(())
    }
}

#[derive(Default)]
struct Made {
    closed: bool,
    tasks: JoinSet<()>,
    schedules: Vec<Schedule>,
    services: Vec<Service>,
    commands: BTreeMap<String, (String, Command)>,
}

pub(crate) struct Resources {
    pub metadata: Arc<Metadata>,
    pub batch: Arc<Batch>,
    this: Weak<Self>,
    manager: Weak<Inner>,
    settings: Arc<Settings>,
    data_folder: PathBuf,
    made: Mutex<Made>,
    stop_reason: OnceLock<String>,
    /// Tasks that were told to end and may not have yet.
    ending: Mutex<Vec<JoinSet<()>>>,
    /// Held for reading by each run of a schedule.
    runs: RwLock<()>,
}

fn refused(reason: impl ToString) -> PluginError {
    PluginError::Refused(reason.to_string())
}

impl Resources {
    pub fn new(manager: &Arc<Inner>, metadata: Arc<Metadata>, batch: Arc<Batch>) -> Arc<Self> {
        // A name has no dot or slash, and no `@`, so this is one folder, and no other plugin's.
        let data_folder = manager.settings.data_folder.join(metadata.name.to_ascii_lowercase().replace(':', "@"));
        let (manager, settings) = (Arc::downgrade(manager), Arc::clone(&manager.settings));
        Arc::new_cyclic(|this| Self {
            metadata,
            batch,
            this: this.clone(),
            manager,
            settings,
            data_folder,
            made: Mutex::default(),
            stop_reason: OnceLock::new(),
            ending: Mutex::default(),
            runs: RwLock::new(()),
        })
    }

    /// The plugin's things, unless it has ended.
    fn open(&self) -> Result<MutexGuard<'_, Made>, PluginError> {
        Some(lock(&self.made)).filter(|made| !made.closed).ok_or_else(|| refused("the plugin has been disabled"))
    }

    /// Removes everything, and refuses more.
    pub fn close(&self) {
        let mut made = std::mem::replace(&mut *lock(&self.made), Made { closed: true, ..Made::default() });
        self.batch.close();
        made.schedules.iter().for_each(|schedule| _ = schedule.cancel());
        made.tasks.abort_all();
        lock(&self.ending).push(std::mem::take(&mut made.tasks));
    }

    /// Why the plugin asked to be stopped or restarted, if it has.
    pub fn stop_reason(&self) -> Option<String> {
        self.stop_reason.get().cloned()
    }

    /// Waits until the tasks that `close` ended have been dropped, and no schedule is in the middle of a run.
    pub async fn tasks_ended(&self) {
        let ending = std::mem::take(&mut *lock(&self.ending));
        for mut tasks in ending {
            tasks.shutdown().await;
        }
        drop(self.runs.write().await);
    }

    pub fn own_services(&self) -> Vec<Service> {
        lock(&self.made).services.clone()
    }

    pub fn commands(&self) -> Vec<(CommandInfo, Command)> {
        let info = |name: &str, description: &str| CommandInfo {
            plugin: self.name().into(),
            name: name.into(),
            description: description.into(),
        };
        lock(&self.made)
            .commands
            .iter()
            .map(|(name, (description, command))| (info(name, description), Arc::clone(command)))
            .collect()
    }
}

impl Host for Resources {
    fn name(&self) -> &str {
        &self.metadata.name
    }

    fn has_permission(&self, permission: &str) -> bool {
        self.metadata.permissions.iter().any(|asked| asked == permission)
            && self.settings.grants(&self.metadata, permission)
    }

    fn log(&self, level: Level, message: &str) {
        self.settings.log(self.name(), level, message);
    }

    fn data_folder(&self) -> &Path {
        &self.data_folder
    }

    fn spawn(&self, task: BoxFuture<'static, Result<(), String>>) -> Result<Task, PluginError> {
        let mut made = self.open()?;
        while made.tasks.try_join_next().is_some() {}
        if made.tasks.len() >= MAX_TASKS {
            return Err(refused(format_args!("the plugin has {MAX_TASKS} tasks, which is the limit")));
        }
        let (settings, metadata) = (Arc::clone(&self.settings), Arc::clone(&self.metadata));
        let task = async move {
            if let Err(problem) = task.await {
                settings.log(&metadata.name, Level::Error, &format!("a task {problem}"));
            }
        };
        let handle = made.tasks.spawn_on(task, &self.settings.runtime);
        Ok(Task(Box::new(move || handle.abort())))
    }

    fn sleep(&self, time: Duration) -> BoxFuture<'static, Result<(), String>> {
        let timer: Result<Sleep, String> = guarded(|| {
            let _runtime = self.settings.runtime.enter();
            tokio::time::sleep(time)
        });
        shielded(async {
            timer?.await;
            Ok(())
        })
    }

    fn schedule(&self, when: When<'_>, run: Run) -> Result<Task, PluginError> {
        let (this, run) = (self.this.clone(), Mutex::new(run));
        let run: Arc<dyn Fn() + Send + Sync> = Arc::new(move || {
            let Some(this) = this.upgrade() else { return };
            // Taken before the look at `closed`, so that `tasks_ended` waits for every run that gets past it.
            let Ok(_running) = this.runs.try_read() else { return };
            if lock(&this.made).closed {
                return;
            }
            if let Err(problem) = lock(&run)() {
                this.log(Level::Error, &format!("a schedule {problem}"));
            }
        });
        // `run` outlives the lock below, so that a refused closure is not dropped under it.
        let (shared, runner) = (Arc::clone(&run), self.settings.runner.clone());
        let ensure_runner = move || runner.upgrade().map_or(Ok(()), |runner| runner.ensure());
        ensure_runner().map_err(refused)?;
        let make = move || {
            // If the bus refuses, this run is missed and the next one tries again.
            let _ = ensure_runner();
            PluginTask(Some(Arc::clone(&shared)))
        };
        let mut made = self.open()?;
        if made.schedules.len() == made.schedules.capacity().min(MAX_TASKS) {
            made.schedules.retain(Schedule::is_active);
        }
        if made.schedules.len() >= MAX_TASKS {
            return Err(refused(format_args!("the plugin has {MAX_TASKS} schedules, which is the limit")));
        }
        let queue = self.settings.queue.keyed(self.name());
        let schedule = match when {
            When::After(delay) => queue.post_after(delay, PluginTask(Some(Arc::clone(&run)))).map_err(refused),
            When::Every(period) => queue.post_every(period, make).map_err(refused),
            #[cfg(feature = "cron")]
            When::Cron(expression, zone) => {
                queue.post_cron(&event_queue::Cron::new(expression, zone).map_err(refused)?, make).map_err(refused)
            }
            #[cfg(not(feature = "cron"))]
            When::Cron(..) => Err(refused("the host was built without event-plugin's `cron` feature")),
        }?;
        made.schedules.push(schedule.clone());
        Ok(Task(Box::new(move || _ = schedule.cancel())))
    }

    fn provide(&self, service: Service) -> Result<(), PluginError> {
        let mut made = self.open()?;
        if made.services.len() >= MAX_OFFERS {
            return Err(refused(format_args!("the plugin has {MAX_OFFERS} services, which is the limit")));
        }
        made.services.push(service);
        Ok(())
    }

    fn services(&self) -> Vec<Service> {
        self.manager.upgrade().map_or_else(Vec::new, |manager| manager.services())
    }

    fn add_command(&self, name: &str, description: &str, command: Command) -> Result<(), PluginError> {
        let mut made = self.open()?;
        if check_name(name).is_err() || name.contains(':') {
            return Err(refused("a command's name is up to 64 letters, digits, `_` and `-`"));
        } else if made.commands.contains_key(name) {
            return Err(refused(format_args!("the plugin already has a command `{name}`")));
        } else if made.commands.len() >= MAX_OFFERS {
            return Err(refused(format_args!("the plugin has {MAX_OFFERS} commands, which is the limit")));
        }
        made.commands
            .insert(name.to_owned(), (description[..description.floor_char_boundary(1 << 10)].to_owned(), command));
        Ok(())
    }

    fn call(&self, name: &str, arguments: &str) -> Result<String, CommandError> {
        self.manager
            .upgrade()
            .ok_or_else(|| CommandError::Unknown("the plugin manager is gone".into()))?
            .call(name, arguments)
    }

    fn stop(&self, reason: &str, restart: bool) {
        let is_first = self.stop_reason.set(reason.to_owned()).is_ok();
        let (Some(manager), Some(this), true) = (self.manager.upgrade(), self.this.upgrade(), is_first) else { return };
        if !restart {
            self.close();
        }
        let reason = reason.to_owned();
        drop(manager.operate(async move |change| change.stop(&this, reason, restart).await));
    }
}
