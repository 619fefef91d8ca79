//! All that one loaded plugin has made, on the host's side.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, Weak};
use std::time::{Duration, Instant};

use event_queue::Schedule;
use event_registry::__private::Counters;
use event_registry::Batch;
use tokio::sync::RwLock;
use tokio::task::JoinSet;
use tokio::time::Sleep;

use super::runner::{Runner, SharedRun};
use super::settings::Settings;
use crate::base::command::{Command, CommandError, CommandInfo};
use crate::base::config::Layers;
use crate::base::data_folder::DataFolder;
use crate::base::error::PluginError;
use crate::base::files::extension;
use crate::base::lock;
use crate::base::log::Level;
use crate::base::metadata::{Metadata, check_command_name, same_name};
use crate::base::shield::{BoxFuture, guarded, shielded};
use crate::base::usage::Accounts;
use crate::plugin::host::{Host, Run, Sandbox, Service, Task, UnloadReason, When};

/// For tasks, and for schedules.
const MAX_TASKS: usize = 10_000;
/// For commands, and for services.
const MAX_OFFERS: usize = 1_000;

/// What one plugin needs of the manager of all.
pub(crate) trait Supervisor: Send + Sync {
    fn services(&self) -> Vec<Service>;
    fn call(&self, caller: Option<&Metadata>, name: &str, arguments: &str) -> Result<String, CommandError>;
    /// Says so if `plugin` has just offered a command that callers will not get under this name.
    fn warn_if_hidden(&self, plugin: &Resources, command: &str);
    fn stop(self: Arc<Self>, plugin: Arc<Resources>, reason: String, restart: bool);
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
    /// Whether it is compiled into the host, rather than from the folder.
    pub is_built_in: bool,
    this: Weak<Self>,
    manager: Weak<dyn Supervisor>,
    settings: Arc<Settings>,
    accounts: Accounts,
    data_folder: PathBuf,
    made: Mutex<Made>,
    stop_reason: OnceLock<String>,
    unload_reason: OnceLock<UnloadReason>,
    sandbox: OnceLock<Weak<dyn Sandbox>>,
    /// Tasks that were told to end and may not have yet.
    ending: Mutex<Vec<JoinSet<()>>>,
    /// Held for reading by each run of a schedule.
    runs: RwLock<()>,
}

fn refused(reason: impl ToString) -> PluginError {
    PluginError::Refused(reason.to_string())
}

impl Resources {
    pub fn new(
        manager: Weak<dyn Supervisor>,
        settings: &Arc<Settings>,
        metadata: Arc<Metadata>,
        batch: Arc<Batch>,
        accounts: Accounts,
        is_built_in: bool,
    ) -> Arc<Self> {
        let (data_folder, settings) = (settings.data_folder_of(&metadata.name), Arc::clone(settings));
        Arc::new_cyclic(|this| Self {
            metadata,
            batch,
            is_built_in,
            this: this.clone(),
            manager,
            settings,
            accounts,
            data_folder,
            made: Mutex::default(),
            stop_reason: OnceLock::new(),
            unload_reason: OnceLock::new(),
            sandbox: OnceLock::new(),
            ending: Mutex::default(),
            runs: RwLock::new(()),
        })
    }

    /// The plugin's things, unless it has ended.
    fn open(&self) -> Result<MutexGuard<'_, Made>, PluginError> {
        Some(lock(&self.made)).filter(|made| !made.closed).ok_or_else(|| refused("the plugin has been disabled"))
    }

    /// Removes everything, and refuses more. After a failure, what its handlers guarded stays denied.
    pub fn close(&self, reason: UnloadReason) {
        let mut made = std::mem::replace(&mut *lock(&self.made), Made { closed: true, ..Made::default() });
        if reason != UnloadReason::Failure {
            self.batch.close();
        } else if self.batch.__seal(&format!("not run: the plugin `{}` has failed; reload or disable it", self.name()))
            > 0
        {
            self.log(
                Level::Warn,
                "what its `cancel_on_failure` handlers guard is denied until it is reloaded or disabled",
            );
        }
        made.schedules.iter().for_each(|schedule| _ = schedule.cancel());
        made.tasks.abort_all();
        lock(&self.ending).push(std::mem::take(&mut made.tasks));
    }

    pub fn set_unload_reason(&self, reason: UnloadReason) {
        self.unload_reason.get_or_init(|| reason);
    }

    /// It lasts until the plugin's `unload` hook lets go of it.
    pub fn sandbox(&self) -> Option<Arc<dyn Sandbox>> {
        self.sandbox.get()?.upgrade()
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

    pub fn command(&self, name: &str) -> Option<Command> {
        lock(&self.made).commands.get(name).map(|(_, command)| Arc::clone(command))
    }

    pub fn commands(&self) -> Vec<CommandInfo> {
        let info = |(name, (description, _)): (&String, &(String, Command))| CommandInfo {
            plugin: self.name().into(),
            name: name.clone(),
            description: description.clone(),
        };
        lock(&self.made).commands.iter().map(info).collect()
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

    fn is_soft_dependency(&self, plugin: &str) -> bool {
        self.metadata.soft_dependencies.keys().any(|name| same_name(name, plugin))
    }

    fn log(&self, level: Level, message: &str) {
        self.settings.log(self.name(), level, message);
    }

    fn data_folder(&self) -> DataFolder<'_> {
        // Only a component can have files, and what it left there stays after the grant is taken back.
        let is_component: bool = self.metadata.main.as_ref().is_some_and(|main| extension(Path::new(main)) == "wasm");
        let asks_for_files: bool = self.metadata.permissions.iter().any(|asked| asked == "files");
        DataFolder { path: &self.data_folder, is_open_to_guest: is_component && asks_for_files }
    }

    fn config_layers(&self) -> Layers<'_> {
        let overrides: Option<&String> = self.settings.overrides.get(&self.name().to_ascii_lowercase());
        let defaults: &str = self.metadata.default_config.as_deref().unwrap_or_default();
        Layers { defaults, overrides: overrides.map_or("", String::as_str) }
    }

    fn unload_reason(&self) -> Option<UnloadReason> {
        self.unload_reason.get().copied()
    }

    fn spawn(&self, task: BoxFuture<'static, Result<(), String>>) -> Result<Task, PluginError> {
        let mut made = self.open()?;
        while made.tasks.try_join_next().is_some() {}
        if made.tasks.len() >= MAX_TASKS {
            return Err(refused(format_args!("the plugin has {MAX_TASKS} tasks, which is the limit")));
        }
        let (settings, metadata) = (Arc::clone(&self.settings), Arc::clone(&self.metadata));
        let account: Arc<Counters> = Arc::clone(&self.accounts.timers);
        let task = async move {
            if let Err(problem) = task.await {
                account.add_failure();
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
        let run: SharedRun = Arc::new(move |state| {
            let Some(this) = this.upgrade() else { return };
            // Taken before the look at `closed`, so that `tasks_ended` waits for every run that gets past it.
            let Ok(_running) = this.runs.try_read() else { return };
            if lock(&this.made).closed {
                return;
            }
            let (started, result) = (Instant::now(), lock(&run)(state));
            this.accounts.timers.add(started.elapsed(), result.is_err());
            if let Err(Some(problem)) = result {
                this.log(Level::Error, &format!("a schedule {problem}"));
            }
        });
        let runner: Arc<Runner> =
            self.settings.runner.upgrade().ok_or_else(|| refused("the plugin manager is gone"))?;
        runner.ensure().map_err(refused)?;
        let mut made = self.open()?;
        if made.schedules.len() == made.schedules.capacity().min(MAX_TASKS) {
            made.schedules.retain(Schedule::is_active);
        }
        if made.schedules.len() >= MAX_TASKS {
            return Err(refused(format_args!("the plugin has {MAX_TASKS} schedules, which is the limit")));
        }
        // `run` outlives the lock, so that a refused closure is not dropped under it.
        let schedule: Schedule =
            runner.post(self.settings.queue.keyed(self.name()), when, Arc::clone(&run)).map_err(refused)?;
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
        check_command_name(name).map_err(refused)?;
        let account: Arc<Counters> = Arc::clone(&self.accounts.commands);
        let command: Command = Arc::new(move |arguments| {
            let (started, result) = (Instant::now(), command(arguments));
            account.add(started.elapsed(), matches!(result, Err(CommandError::Failed(_))));
            result
        });
        let mut made = self.open()?;
        if made.commands.contains_key(name) {
            return Err(refused(format_args!("the plugin already has a command `{name}`")));
        } else if made.commands.len() >= MAX_OFFERS {
            return Err(refused(format_args!("the plugin has {MAX_OFFERS} commands, which is the limit")));
        }
        made.commands
            .insert(name.to_owned(), (description[..description.floor_char_boundary(1 << 10)].to_owned(), command));
        drop(made);
        self.manager.upgrade().inspect(|manager| manager.warn_if_hidden(self, name));
        Ok(())
    }

    fn call(&self, name: &str, arguments: &str) -> Result<String, CommandError> {
        self.manager.upgrade().ok_or_else(|| CommandError::Unknown("the plugin manager is gone".into()))?.call(
            Some(&self.metadata),
            name,
            arguments,
        )
    }

    fn stop(&self, reason: &str, restart: bool) {
        let is_first = self.stop_reason.set(reason.to_owned()).is_ok();
        let (Some(manager), Some(this), true) = (self.manager.upgrade(), self.this.upgrade(), is_first) else { return };
        if !restart {
            self.close(UnloadReason::Failure);
        }
        manager.stop(this, reason.to_owned(), restart);
    }

    fn count_failed_task(&self) {
        self.accounts.timers.add_failure();
    }

    fn set_sandbox(&self, sandbox: Weak<dyn Sandbox>) {
        self.sandbox.get_or_init(|| sandbox);
    }
}
