//! One instance of a plugin, from its load hook to its unload hook.

use std::path::Path;
use std::sync::{Arc, Weak};

use event_registry::__private::native::CopyId;
use event_registry::Batch;
use serde::de::IgnoredAny;
use tokio::sync::Mutex;

use crate::base::config;
use crate::base::error::PluginError;
use crate::base::log::Level;
use crate::base::shield::BoxFuture;
use crate::base::usage::Accounts;
use crate::host::near_miss;
use crate::host::resources::{Resources, Supervisor};
use crate::host::settings::Settings;
use crate::plugin::context::PluginContext;
use crate::plugin::hooks::Hooks;
use crate::plugin::host::{Host, Sandbox, UnloadReason};
use crate::plugin::package::Package;

pub(crate) struct Running {
    hooks: Mutex<Box<dyn Hooks>>,
    cx: PluginContext,
    settings: Arc<Settings>,
    pub resources: Arc<Resources>,
}

/// Writes the default config if there is no config, checks it against that, and warns of what will not be read.
fn prepare_config(plugin: &Resources, source: Option<&Path>) -> Result<(), PluginError> {
    let warn = |warning: PluginError| plugin.log(Level::Warn, &warning.to_string());
    near_miss::of_config(source, plugin.data_folder().path).into_iter().for_each(warn);
    if let Some(defaults) = &plugin.metadata.default_config {
        if config::create(plugin.data_folder(), defaults)? {
            update_config(plugin);
        }
        config::read::<IgnoredAny>(plugin.data_folder(), plugin.config_layers())?.1.into_iter().for_each(warn);
    }
    Ok(())
}

/// Gives the owner's config the default's new keys. If that fails, they still have their defaults.
fn update_config(plugin: &Resources) {
    let defaults: Option<&str> = plugin.metadata.default_config.as_deref();
    if let Some(Err(error)) = defaults.map(|defaults| config::update(plugin.data_folder(), defaults)) {
        plugin.log(Level::Warn, &error.to_string());
    }
}

impl Running {
    /// Makes a plugin, runs its load hook and commits its handlers; or undoes all of that.
    pub(super) async fn start(
        manager: Weak<dyn Supervisor>,
        settings: &Arc<Settings>,
        source: Option<&Path>,
        package: &Package,
        batch: Arc<Batch>,
        accounts: Accounts,
    ) -> Result<Self, PluginError> {
        let resources: Arc<Resources> = Resources::new(
            manager,
            settings,
            Arc::clone(&package.metadata),
            Arc::clone(&batch),
            accounts,
            source.is_none(),
        );
        prepare_config(&resources, source)?;
        let hooks: Mutex<Box<dyn Hooks>> = Mutex::new((package.create)().map_err(PluginError::Load)?);
        let cx: PluginContext = PluginContext { batch, host: Arc::clone(&resources) as _, copy: CopyId::current() };
        let running: Self = Self { hooks, cx, settings: Arc::clone(settings), resources };
        let loaded = running.in_time(running.hooks.lock().await.load(&running.cx)).await;
        let stopped = running.resources.stop_reason().map_or(Ok(()), Err);
        match stopped.and(loaded).and_then(|()| running.cx.batch.commit().map_err(|error| error.to_string())) {
            Ok(()) => {
                // Only now, so that a version which is refused leaves the storage and the config as they were.
                if let Some(sandbox) = running.resources.sandbox() {
                    sandbox.accept();
                }
                update_config(&running.resources);
                Ok(running)
            }
            Err(problem) => {
                let _logged: Result<(), PluginError> = running.end(UnloadReason::FailedLoad).await;
                Err(PluginError::Load(problem))
            }
        }
    }

    async fn in_time(&self, hook: BoxFuture<'_, Result<(), String>>) -> Result<(), String> {
        let limit = self.settings.hook_timeout;
        tokio::time::timeout(limit, hook).await.unwrap_or_else(|_| Err(format!("it took longer than {limit:?}")))
    }

    pub(super) async fn save(&self) -> Result<(), String> {
        self.in_time(self.hooks.lock().await.save(&self.cx)).await
    }

    /// Removes all that the plugin made, and then runs its last hooks. It fails if the storage is not on the disk.
    pub(super) async fn end(&self, reason: UnloadReason) -> Result<(), PluginError> {
        let sandbox: Option<Arc<dyn Sandbox>> = self.resources.sandbox();
        self.resources.close(reason);
        self.resources.set_unload_reason(reason);
        if tokio::time::timeout(self.settings.hook_timeout, self.resources.tasks_ended()).await.is_err() {
            self.resources.log(Level::Error, "a task or a schedule blocks its thread, and could not be ended");
        }
        if let Some(sandbox) = sandbox.as_ref().filter(|_| reason != UnloadReason::Reload) {
            sandbox.end_calls(reason == UnloadReason::Failure);
        }
        // One that was replaced has saved before its successor loaded.
        if !matches!(reason, UnloadReason::Reload | UnloadReason::FailedLoad)
            && let Err(problem) = self.save().await
        {
            self.resources.log(Level::Error, &format!("its save failed: {problem}"));
        }
        if let Err(problem) = self.in_time(self.hooks.lock().await.unload(&self.cx)).await {
            self.resources.log(Level::Error, &format!("its unload failed: {problem}"));
        }
        sandbox.map_or(Ok(()), |sandbox| sandbox.finish())
    }
}
