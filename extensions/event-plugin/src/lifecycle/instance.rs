//! One instance of a plugin, from its load hook to its unload hook.

use std::sync::Arc;

use event_registry::__private::native::CopyId;
use event_registry::Batch;

use crate::builder::Settings;
use crate::context::Host;
use crate::manager::Inner;
use crate::plugin::Hooks;
use crate::resources::Resources;
use crate::shield::BoxFuture;
use crate::{Level, Package, PluginContext, PluginError};

pub(crate) struct Running {
    hooks: Box<dyn Hooks>,
    cx: PluginContext,
    pub resources: Arc<Resources>,
}

async fn in_time(settings: &Settings, hook: BoxFuture<'_, Result<(), String>>) -> Result<(), String> {
    let limit = settings.hook_timeout;
    tokio::time::timeout(limit, hook).await.unwrap_or_else(|_| Err(format!("it took longer than {limit:?}")))
}

impl Running {
    /// Makes a plugin, runs its load hook and commits its handlers; or undoes all of that.
    pub(super) async fn start(manager: &Arc<Inner>, package: &Package, batch: Arc<Batch>) -> Result<Self, PluginError> {
        let hooks = (package.create)().map_err(PluginError::Load)?;
        let resources = Resources::new(manager, Arc::clone(&package.metadata), Arc::clone(&batch));
        let cx = PluginContext { batch, host: Arc::clone(&resources) as _, copy: CopyId::current() };
        let mut running = Self { hooks, cx, resources };
        let loaded = in_time(&manager.settings, running.hooks.load(&running.cx)).await;
        let stopped = running.resources.stop_reason().map_or(Ok(()), Err);
        match stopped.and(loaded).and_then(|()| running.cx.batch.commit().map_err(|error| error.to_string())) {
            Ok(()) => Ok(running),
            Err(problem) => {
                running.end(&manager.settings).await;
                Err(PluginError::Load(problem))
            }
        }
    }

    /// Removes all that the plugin made, and then runs its unload hook.
    pub(super) async fn end(mut self, settings: &Settings) {
        self.resources.close();
        if tokio::time::timeout(settings.hook_timeout, self.resources.tasks_ended()).await.is_err() {
            self.resources.log(Level::Error, "a task or a schedule blocks its thread, and could not be ended");
        }
        if let Err(problem) = in_time(settings, self.hooks.unload(&self.cx)).await {
            self.resources.log(Level::Error, &format!("its unload failed: {problem}"));
        }
    }
}
