//! The calls that a host makes.

use std::any::Any;
use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::entries::{Entry, PluginInfo, PluginState};
use super::shared::Shared;
use crate::base::command::{CommandError, CommandInfo, call_with};
use crate::base::error::PluginError;
use crate::base::lock;
use crate::guest::sandbox::state::lend;
use crate::guest::values::kind::StateRef;
use crate::host::resources::Supervisor;
use crate::plugin::context::of_type;
use crate::plugin::host::Task;

/// Loads, lists and unloads the plugins of one bus. A clone is another handle to the same manager.
///
/// Its futures may be awaited on any executor. The work starts at the call, runs on the manager's runtime, one change
/// at a time, and goes on if the future is dropped. A hook must not await a change, which would wait for the hook.
///
/// [`PluginEnabled`](crate::PluginEnabled) and [`PluginDisabled`](crate::PluginDisabled) are fired one at a time, in
/// the order of the changes. A call ends after its own events, unless those of an earlier change are still being
/// handled: then it ends at once, and its events follow them.
#[derive(Clone)]
pub struct PluginManager(pub(super) Arc<Shared>);

impl PluginManager {
    /// Loads every plugin that is new, and brings the folder's up to date: changed ones are reloaded, and removed
    /// ones unloaded. A plugin that fails is logged and [listed](Self::plugins) as `Failed`, and the others go on.
    ///
    /// Plugins that changed together are checked against each other's new versions, so a plugin and those that need it
    /// can move to a new major version in one call. If a dependant's new version then fails to load and its old one
    /// does not fit any more, it is `Failed`. A new version that is refused because of other plugins is tried again
    /// by each later call. So is a failed plugin once its config has changed. A disabled plugin stays disabled, whatever happens to its files.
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
        self.0.watch(interval)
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
    /// If there is no such plugin. Also if the disk refuses a guest's storage: the plugin is disabled all the same, and its
    /// data stays in memory, from where the host tries to write it each second.
    pub fn disable(&self, name: &str) -> impl Future<Output = Result<(), PluginError>> + Send + use<> {
        let name = name.to_owned();
        self.0.operate(async move |change| change.disable(&name).await)
    }

    /// Reads a plugin's files again and loads it anew, followed by the plugins that need it.
    ///
    /// The old version saves, the new one loads beside it, their handlers are swapped in one step, and then the old unloads.
    ///
    /// # Errors
    ///
    /// If there is no such plugin, or the new version fails, and then the old one goes on running.
    pub fn reload(&self, name: &str) -> impl Future<Output = Result<(), PluginError>> + Send + use<> {
        let name = name.to_owned();
        self.0.operate(async move |change| change.reload(&name).await)
    }

    /// Stops watching, and unloads every plugin: dependants first, and those from the folder before those compiled in.
    ///
    /// A guest whose storage the disk refuses is [`Failed`](PluginState::Failed) afterwards. Its data is lost if the
    /// process ends before a later try succeeds.
    pub fn shutdown(&self) -> impl Future<Output = ()> + Send + use<> {
        lock(&self.0.watchers).drain(..).for_each(|watcher| watcher.cancel());
        let done = self.0.operate(async |change| change.shutdown().await);
        async { drop(done.await) }
    }

    /// Every plugin, by name, with its state and what it has cost.
    pub fn plugins(&self) -> Vec<PluginInfo> {
        let describe = |entry: &Entry| {
            let info: PluginInfo = PluginInfo {
                name: entry.name.clone(),
                metadata: entry.package.as_ref().map(|package| package.metadata().clone()),
                source: entry.path().map(Path::to_owned),
                state: entry.state.clone(),
                usage: entry.accounts.read(),
            };
            (info, entry.running.as_ref().and_then(|running| running.resources.sandbox()))
        };
        // The last handle to a sandbox must not be dropped under the lock.
        let described: Vec<_> = lock(&self.0.entries).all.values().map(describe).collect();
        let mut plugins: Vec<PluginInfo> = Vec::new();
        for (mut info, sandbox) in described {
            (info.usage.memory, info.usage.storage) = sandbox.map(|sandbox| sandbox.allowances()).unzip();
            plugins.push(info);
        }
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

    /// The host's commands, and those of the loaded plugins.
    pub fn commands(&self) -> Vec<CommandInfo> {
        self.0.commands()
    }

    /// Calls the command `name` or `plugin/name`, on this thread. A plain name means the host's own command if there is
    /// one, then that of a plugin which is compiled in, and only then that of a plugin from the folder.
    ///
    /// # Errors
    ///
    /// If no loaded plugin has it or several do, the arguments do not fit, or it fails.
    pub fn call(&self, name: &str, arguments: &serde_json::Value) -> Result<serde_json::Value, CommandError> {
        call_with(arguments, |arguments| self.0.call(None, name, arguments))
    }

    /// [`call`](Self::call), lending `state` to the [methods](macro@crate::object) that a guest's command calls.
    pub fn call_with(
        &self,
        state: &mut dyn Any,
        name: &str,
        arguments: &serde_json::Value,
    ) -> Result<serde_json::Value, CommandError> {
        lend(Some(StateRef::Exclusive(state)), || self.call(name, arguments))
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
