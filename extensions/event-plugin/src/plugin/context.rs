//! A plugin's handle to its host.

use std::fmt::{self, Display};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use event_registry::__private::native::CopyId;
use event_registry::{Batch, Event, EventBus, HandlerBuilder, Listener, ListenerId, RegisterError};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::host::{Host, PluginResult, Service, Task, UnloadReason, When};
use crate::base::command::{CommandError, call_typed, call_with};
use crate::base::config;
use crate::base::error::PluginError;
use crate::base::log::Level;
use crate::base::shield::{BoxFuture, Shield, guarded, shielded};

/// A plugin's handle to its host. All that is made through it is removed when the plugin is disabled, and after that
/// it refuses to make more. A clone is another handle.
#[derive(Clone)]
pub struct PluginContext {
    pub(crate) batch: Arc<Batch>,
    pub(crate) host: Arc<dyn Host>,
    /// The host's copy of the framework.
    pub(crate) copy: CopyId,
}

impl PluginContext {
    /// The plugin's name, which is also the owner of its handlers.
    pub fn name(&self) -> &str {
        self.host.name()
    }

    /// The bus, for firing. What is registered on it directly does not belong to the plugin.
    pub fn bus(&self) -> &EventBus {
        self.batch.bus()
    }

    /// The plugin's handlers, for the ways to add and remove them that have no method here.
    pub fn batch(&self) -> &Batch {
        &self.batch
    }

    /// Adds a listener.
    ///
    /// # Errors
    ///
    /// As for [`Batch::register`].
    pub fn register<L: Listener>(&self, listener: L) -> Result<ListenerId, RegisterError> {
        self.batch.register(listener)
    }

    /// Starts to add a listener with a target, or with other priorities than its source gives.
    pub fn listener<L: event_registry::__private::AnyListener>(
        &self,
        listener: L,
    ) -> event_registry::ListenerBuilder<'_> {
        self.batch.listener(listener)
    }

    /// Starts to add a closure.
    #[track_caller]
    pub fn on<E: Event>(&self) -> HandlerBuilder<'_, E> {
        self.batch.on()
    }

    /// Whether the plugin asked for this permission and the host granted it.
    pub fn has_permission(&self, permission: &str) -> bool {
        self.host.has_permission(permission)
    }

    /// Writes to the host's log.
    pub fn log(&self, level: Level, message: impl Display) {
        self.host.log(level, &message.to_string());
    }

    /// The plugin's own folder, which this call creates.
    ///
    /// # Errors
    ///
    /// If it cannot be created.
    pub fn data_folder(&self) -> Result<PathBuf, PluginError> {
        let folder = self.host.data_folder().path;
        std::fs::create_dir_all(folder).map_err(|error| PluginError::file(folder, None, error))?;
        Ok(folder.to_owned())
    }

    /// Reads `config.toml` in the data folder. A missing file reads as an empty one, and a missing key has the value
    /// of the [default config](crate::Metadata::default_config), or else serde's default. A table of the default config that
    /// the owner has deleted stays deleted. The [host's values](crate::ManagerBuilder::config) win over all others.
    ///
    /// # Errors
    ///
    /// With the file and the line, if it cannot be read or does not fit `T`.
    pub fn config<T: DeserializeOwned>(&self) -> Result<T, PluginError> {
        config::read(self.host.data_folder(), self.host.config_layers()).map(|(config, _)| config)
    }

    /// Writes `config.toml`, unless there is one.
    ///
    /// # Errors
    ///
    /// If it cannot be written.
    pub fn save_default_config(&self, text: &str) -> Result<(), PluginError> {
        config::create(self.host.data_folder(), text).map(drop)
    }

    /// Why the plugin is being unloaded, once that has begun.
    pub fn unload_reason(&self) -> Option<UnloadReason> {
        self.host.unload_reason()
    }

    /// Runs a future on the manager's runtime, starting now. A panic is logged.
    ///
    /// # Errors
    ///
    /// If the plugin has ended, or has 10,000 tasks.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) -> Result<Task, PluginError> {
        self.host.spawn(shielded(async {
            task.await;
            Ok(())
        }))
    }

    /// Waits, on the host's timer. A native plugin has no runtime of its own, so this is its way to sleep.
    ///
    /// # Panics
    ///
    /// The future panics if the manager's runtime has no timer, or shuts down before the time has passed.
    pub fn sleep(&self, time: Duration) -> impl Future<Output = ()> + Send + use<> {
        let timer: BoxFuture<'static, Result<(), String>> = self.host.sleep(time);
        // Raised here, the panic belongs to the plugin's own copy of `std`, which can catch it.
        async { timer.await.unwrap_or_else(|problem| panic!("the host's timer {problem}")) }
    }

    /// Runs a closure once `delay` has passed, wherever [the manager's queue](crate::ManagerBuilder::queue) is
    /// emptied. A panic is logged.
    ///
    /// # Errors
    ///
    /// If the plugin has ended or has 10,000 schedules, or the queue refuses.
    pub fn run_after(&self, delay: Duration, run: impl FnOnce() + Send + 'static) -> Result<Task, PluginError> {
        let mut run = Some(run);
        self.schedule(When::After(delay), move || run.take().into_iter().for_each(|run| run()))
    }

    /// Like [`run_after`](Self::run_after), but after each `period`, as `EventQueue::post_every` counts them.
    pub fn run_every(&self, period: Duration, run: impl FnMut() + Send + 'static) -> Result<Task, PluginError> {
        self.schedule(When::Every(period), run)
    }

    /// Like [`run_after`](Self::run_after), but at the times of a [`Cron`](event_queue::Cron) expression.
    #[cfg(feature = "cron")]
    pub fn run_cron(
        &self,
        expression: &str,
        time_zone: &str,
        run: impl FnMut() + Send + 'static,
    ) -> Result<Task, PluginError> {
        self.schedule(When::Cron(expression, time_zone), run)
    }

    fn schedule(&self, when: When<'_>, run: impl FnMut() + Send + 'static) -> Result<Task, PluginError> {
        let mut run = Shield::new(run);
        self.host.schedule(when, Box::new(move |_| guarded(run.get_mut()).map_err(Some)))
    }

    fn is_native(&self) -> bool {
        self.copy != CopyId::current()
    }

    /// Offers a service, usually a trait object, to other plugins and to the host.
    ///
    /// # Errors
    ///
    /// If the plugin has ended, or is a native library: a type's identity does not cross into one, so those use
    /// commands and events instead.
    pub fn provide<T: ?Sized + Send + Sync + 'static>(&self, service: Arc<T>) -> Result<(), PluginError> {
        if self.is_native() {
            return Err(PluginError::Refused("a native plugin cannot offer a service; offer a command".into()));
        }
        self.host.provide(Arc::new(service))
    }

    /// The service of this type from the loaded plugin that is first in load order. A native plugin finds none.
    pub fn service<T: ?Sized + Send + Sync + 'static>(&self) -> Option<Arc<T>> {
        self.services().into_iter().next()
    }

    /// The services of this type from all loaded plugins, in load order.
    pub fn services<T: ?Sized + Send + Sync + 'static>(&self) -> Vec<Arc<T>> {
        if self.is_native() { Vec::new() } else { of_type(&self.host.services()) }
    }

    /// Offers a command. Its arguments and its result travel as JSON.
    ///
    /// # Errors
    ///
    /// If the name is taken within this plugin or is not made of up to 64 letters, digits, `_` and `-`; or if the
    /// plugin has ended, or has 1,000 commands.
    pub fn command<A: DeserializeOwned, R: Serialize>(
        &self,
        name: &str,
        description: &str,
        command: impl Fn(A) -> PluginResult<R> + Send + Sync + 'static,
    ) -> Result<(), PluginError> {
        let command = Shield::new(command);
        self.host.add_command(name, description, Arc::new(move |arguments| call_typed(arguments, command.get())))
    }

    /// Calls a command, as [`PluginManager::call`](crate::PluginManager::call) does.
    pub fn call(&self, name: &str, arguments: &serde_json::Value) -> Result<serde_json::Value, CommandError> {
        call_with(arguments, |arguments| self.host.call(name, arguments))
    }

    /// Gives up. The plugin's handlers go at once; then its dependants and it are unloaded, and it is `Failed`.
    ///
    /// What their `cancel_on_failure` handlers guarded is denied until they are reloaded or disabled.
    pub fn fail(&self, reason: impl Display) {
        self.host.stop(&reason.to_string(), false);
    }
}

pub(crate) fn of_type<T: ?Sized + 'static>(services: &[Service]) -> Vec<Arc<T>> {
    services.iter().filter_map(|service| service.downcast_ref::<Arc<T>>().cloned()).collect()
}

impl fmt::Debug for PluginContext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("PluginContext").field(&self.name()).finish()
    }
}
