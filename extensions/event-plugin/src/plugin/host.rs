//! What a context asks of its host.

use std::any::Any;
use std::fmt;
use std::sync::{Arc, Weak};
use std::time::Duration;

use crate::base::command::{Command, CommandError};
use crate::base::config::Layers;
use crate::base::data_folder::DataFolder;
use crate::base::error::PluginError;
use crate::base::log::Level;
use crate::base::shield::BoxFuture;
use crate::base::usage::Allowance;

/// What a hook or a command returns.
pub type PluginResult<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

pub(crate) type Service = Arc<dyn Any + Send + Sync>;
/// A run of a schedule, which gets the state that the queue is drained with. It fails with what is left to log.
pub(crate) type Run = Box<dyn FnMut(Option<&mut dyn Any>) -> Result<(), Option<String>> + Send>;

pub(crate) enum When<'a> {
    After(Duration),
    Every(Duration),
    /// Always present, so that the layout does not depend on a feature.
    #[cfg_attr(not(feature = "cron"), expect(dead_code))]
    Cron(&'a str, &'a str),
}

/// The host's side of a context. Only types of `std` and of this framework cross it, because a native plugin may
/// have other versions of every other crate.
pub(crate) trait Host: Send + Sync {
    fn name(&self) -> &str;
    fn has_permission(&self, permission: &str) -> bool;
    #[cfg_attr(not(feature = "sandbox"), expect(dead_code))]
    fn is_soft_dependency(&self, plugin: &str) -> bool;
    fn log(&self, level: Level, message: &str);
    fn data_folder(&self) -> DataFolder<'_>;
    fn config_layers(&self) -> Layers<'_>;
    fn unload_reason(&self) -> Option<UnloadReason>;
    fn spawn(&self, task: BoxFuture<'static, Result<(), String>>) -> Result<Task, PluginError>;
    fn sleep(&self, time: Duration) -> BoxFuture<'static, Result<(), String>>;
    fn schedule(&self, when: When<'_>, run: Run) -> Result<Task, PluginError>;
    fn provide(&self, service: Service) -> Result<(), PluginError>;
    fn services(&self) -> Vec<Service>;
    fn add_command(&self, name: &str, description: &str, command: Command) -> Result<(), PluginError>;
    fn call(&self, name: &str, arguments: &str) -> Result<String, CommandError>;
    fn stop(&self, reason: &str, restart: bool);
    /// Books the failure of a task outside any run of a schedule.
    #[cfg_attr(not(feature = "sandbox"), expect(dead_code))]
    fn count_failed_task(&self);
    /// Says that the plugin runs in this sandbox.
    #[cfg_attr(not(feature = "sandbox"), expect(dead_code))]
    fn set_sandbox(&self, sandbox: Weak<dyn Sandbox>);
}

/// What the manager tells the host's side of a sandboxed plugin, around that plugin's hooks.
pub(crate) trait Sandbox: Any + Send + Sync {
    /// This version has loaded, so what it has stored is to be kept.
    fn accept(&self);
    /// Makes calls wait, except those of this thread, and returns when the running ones have ended.
    fn hold_calls(&self);
    /// Lets them go on, in `successor` if that has replaced this version.
    fn release_calls(&self, successor: Option<Arc<dyn Sandbox>>);
    /// Refuses calls for good, and returns when the running ones have ended.
    fn end_calls(&self, has_failed: bool);
    /// Its memory and its storage. This waits for nothing.
    fn allowances(&self) -> (Allowance, Allowance);
    /// Its last hook has run. This fails if its storage is not on the disk.
    fn finish(&self) -> Result<(), PluginError>;
}

/// Why a plugin's `unload` hook runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum UnloadReason {
    /// A new instance has loaded and taken over.
    Reload,
    /// It or a plugin that it needs was disabled, or its file was removed.
    Disable,
    /// The manager shuts down.
    Shutdown,
    /// It or a plugin that it needs has failed while running.
    Failure,
    /// Its own `load` hook failed, so what it holds may be incomplete.
    FailedLoad,
}

/// A task or a schedule of a plugin. Dropping the handle leaves it running.
pub struct Task(pub(crate) Box<dyn Fn() + Send + Sync>);

impl Task {
    /// Ends it. A run that has begun goes on to its end or its next await.
    pub fn cancel(&self) {
        (self.0)();
    }
}

impl fmt::Debug for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Task")
    }
}
