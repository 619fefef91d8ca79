//! A change to the set of running plugins. Changes happen in the order of the calls, and one is at work at a time.

use std::sync::{Arc, Mutex, MutexGuard};

use event_registry::Event;
use tokio::sync::{OwnedMutexGuard, oneshot};
use tokio::task::JoinHandle;

use super::entries::{Entries, Id, PluginState};
use super::events::{PluginDisabled, PluginEnabled};
use super::shared::{Notice, Shared};
use crate::base::config::CONFIG;
use crate::base::error::PluginError;
use crate::base::lock;
use crate::base::log::Level;
use crate::host::folder::{Folder, stamp_of_files};

type Ended = Result<(), PluginError>;

#[derive(Clone)]
pub(super) struct Change {
    pub manager: Arc<Shared>,
    turn: Arc<Mutex<Option<OwnedMutexGuard<()>>>>,
}

impl Shared {
    /// Starts `body` on the runtime, to run after the changes that were asked for earlier.
    pub fn operate<F, B>(self: &Arc<Self>, body: B) -> impl Future<Output = Ended> + Send + use<F, B>
    where
        B: FnOnce(Change) -> F + Send + 'static,
        F: Future<Output = Ended> + Send,
    {
        let task: JoinHandle<Ended> = self.start(false, body);
        async {
            task.await.unwrap_or_else(|error| Err(PluginError::Host(format!("the manager's runtime gave up: {error}"))))
        }
    }

    /// Like [`operate`](Self::operate), but `body` does not wait while an earlier change reads or compiles files.
    pub fn operate_urgently<F: Future<Output = Ended> + Send>(
        self: &Arc<Self>,
        body: impl FnOnce(Change) -> F + Send + 'static,
    ) {
        self.start(true, body);
    }

    fn start<F: Future<Output = Ended> + Send>(
        self: &Arc<Self>,
        is_urgent: bool,
        body: impl FnOnce(Change) -> F + Send + 'static,
    ) -> JoinHandle<Ended> {
        let change: Change = Change { manager: Arc::clone(self), turn: Arc::default() };
        let (done, next) = oneshot::channel::<()>();
        let mut previous: Option<oneshot::Receiver<()>> = lock(&self.last_change).replace(next);
        self.settings.runtime.spawn(async move {
            if let Some(previous) = previous.take_if(|_| !is_urgent) {
                let _ = previous.await;
            }
            change.take_turn().await;
            let result: Ended = body(change.clone()).await;
            *lock(&change.turn) = None;
            change.manager.changed.send_replace(());
            if let Some(previous) = previous {
                let _ = previous.await;
            }
            let drains: bool = lock(&change.manager.notices).release();
            drop(done);
            if drains {
                change.manager.fire_notices().await;
            }
            result
        })
    }

    async fn fire_notices(&self) {
        let next = || lock(&self.notices).take();
        while let Some(notice) = next() {
            let (Notice::Enabled(plugin) | Notice::Disabled(plugin)) = &notice;
            let (name, version) = (plugin.name.clone(), plugin.version.to_string());
            match notice {
                Notice::Enabled(_) => self.announce(PluginEnabled { name, version }).await,
                Notice::Disabled(_) => self.announce(PluginDisabled { name, version }).await,
            }
        }
    }

    async fn announce(&self, mut event: impl Event) {
        self.bus.firing(&mut event).__contain_panics().run_async().await;
    }
}

impl Change {
    async fn take_turn(&self) {
        let turn: OwnedMutexGuard<()> = Arc::clone(&self.manager.turn).lock_owned().await;
        *lock(&self.turn) = Some(turn);
    }

    /// Works on the folder, on a thread that may block. Meanwhile running plugins may be restarted, or fail.
    pub async fn in_folder<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Folder) -> T + Send + 'static,
    ) -> Result<T, PluginError> {
        let settings = Arc::clone(&self.manager.settings);
        *lock(&self.turn) = None;
        let result = tokio::task::spawn_blocking(move || work(&settings.folder)).await;
        self.take_turn().await;
        result.map_err(|error| PluginError::Host(error.to_string()))
    }

    pub fn entries(&self) -> MutexGuard<'_, Entries> {
        lock(&self.manager.entries)
    }

    pub fn notice(&self, notice: Notice) {
        lock(&self.manager.notices).held.push(notice);
    }

    pub fn log(&self, plugin: &str, level: Level, message: impl ToString) {
        self.manager.settings.log(plugin, level, &message.to_string());
    }

    /// Has the plugin tried again once its config has changed.
    pub fn watch_config(&self, id: Id) {
        let name: Option<String> = self.entries().at(id).package.as_ref().map(|package| package.metadata.name.clone());
        let config = name.map(|name| self.manager.settings.data_folder_of(&name).join(CONFIG));
        let stamped = config.map(|config| (config.clone(), stamp_of_files([config])));
        self.entries().at(id).failed_with = stamped;
    }

    /// Logs a failure only when it is new, since those that others could mend are tried again and again.
    pub fn set_state(&self, id: Id, state: PluginState) {
        let failure: Option<PluginError> =
            if let PluginState::Failed(error) = &state { Some(error.clone()) } else { None };
        match failure {
            Some(_) => self.watch_config(id),
            None => self.entries().at(id).failed_with = None,
        }
        let mut entries = self.entries();
        let entry = entries.at(id);
        entry.disabled |= state == PluginState::Disabled;
        entry.state = state;
        let (name, is_new) = (entry.name.clone(), std::mem::replace(&mut entry.logged, failure.clone()) != failure);
        drop(entries);
        if let Some(error) = failure.filter(|_| is_new) {
            self.log(&name, Level::Error, error);
        }
        self.manager.changed.send_replace(());
    }
}
