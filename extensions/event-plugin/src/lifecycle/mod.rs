//! Changes to the set of running plugins. One runs at a time.

mod admit;
mod instance;
mod load;
mod reload;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard};

pub(crate) use instance::Running;

use crate::manager::{Entries, Id, Inner};
use crate::metadata::same_name;
use crate::plan::plan;
use crate::resources::Resources;
use crate::{Level, Metadata, PluginDisabled, PluginEnabled, PluginError, PluginState, lock};

enum Notice {
    Enabled(Arc<Metadata>),
    Disabled(Arc<Metadata>),
}

/// The events of the changes that are over, oldest first.
#[derive(Default)]
pub(crate) struct Notices {
    waiting: VecDeque<Notice>,
    /// Whether a change is firing them. Others leave theirs to it rather than wait, as its handlers may wait for them.
    draining: bool,
}

impl Notices {
    /// Adds a change's notices, and says whether it falls to that change to fire them.
    fn add(&mut self, notices: Vec<Notice>) -> bool {
        self.waiting.extend(notices);
        !std::mem::replace(&mut self.draining, true)
    }

    /// The next to fire. `None` ends the caller's turn.
    fn take(&mut self) -> Option<Notice> {
        self.draining = !self.waiting.is_empty();
        self.waiting.pop_front()
    }
}

/// A change under way, with the events that it will fire when it is over.
#[derive(Clone)]
pub(crate) struct Change {
    manager: Arc<Inner>,
    notices: Arc<Mutex<Vec<Notice>>>,
}

impl Inner {
    /// Starts `body` on the runtime, to run once no other change does.
    pub fn operate<F, B>(self: &Arc<Self>, body: B) -> impl Future<Output = Result<(), PluginError>> + Send + use<F, B>
    where
        B: FnOnce(Change) -> F + Send + 'static,
        F: Future<Output = Result<(), PluginError>> + Send,
    {
        let change = Change { manager: Arc::clone(self), notices: Arc::default() };
        // Each change waits for the one before it, so that they happen in the order of the calls.
        let (done, next) = tokio::sync::oneshot::channel::<()>();
        let previous = lock(&self.last_change).replace(next);
        let task = self.settings.runtime.spawn(async move {
            if let Some(previous) = previous {
                let _ = previous.await;
            }
            let result = body(change.clone()).await;
            change.manager.changed.send_replace(());
            let drains: bool = lock(&change.manager.notices).add(std::mem::take(&mut *lock(&change.notices)));
            drop(done);
            let next = || if drains { lock(&change.manager.notices).take() } else { None };
            while let Some(notice) = next() {
                let (Notice::Enabled(plugin) | Notice::Disabled(plugin)) = &notice;
                let (name, version, bus) = (plugin.name.clone(), plugin.version.to_string(), &change.manager.bus);
                match notice {
                    Notice::Enabled(_) => bus.fire_async(&mut PluginEnabled { name, version }).await,
                    Notice::Disabled(_) => bus.fire_async(&mut PluginDisabled { name, version }).await,
                };
            }
            result
        });
        async {
            task.await.unwrap_or_else(|error| Err(PluginError::Host(format!("the manager's runtime gave up: {error}"))))
        }
    }
}

impl Entries {
    /// These plugins in load order, leaving out any that cannot be ordered.
    fn in_load_order(&self, ids: &[Id]) -> Vec<Id> {
        let (ids, plugins): (Vec<Id>, Vec<&Metadata>) =
            ids.iter().filter_map(|id| Some((*id, self.all[id].package.as_ref()?.metadata()))).unzip();
        plan(&plugins).order.into_iter().map(|(index, _)| ids[index]).collect()
    }

    /// A plugin and the running ones that need it, directly or not, in load order.
    fn with_dependants(&self, id: Id) -> Vec<Id> {
        let mut ids = vec![id];
        let mut next = 0;
        while let Some(needed) = ids.get(next).map(|id| &self.all[id]).filter(|entry| entry.running.is_some()) {
            let needs = |running: &Running| {
                running.resources.metadata.dependencies.keys().any(|name| same_name(name, &needed.name))
            };
            let dependants =
                self.all.iter().filter(|(id, entry)| !ids.contains(id) && entry.running.as_ref().is_some_and(needs));
            ids.extend(dependants.map(|(id, _)| *id).collect::<Vec<_>>());
            next += 1;
        }
        self.in_load_order(&ids)
    }
}

impl Change {
    fn entries(&self) -> MutexGuard<'_, Entries> {
        lock(&self.manager.entries)
    }

    fn notice(&self, notice: Notice) {
        lock(&self.notices).push(notice);
    }

    fn log(&self, plugin: &str, level: Level, message: impl ToString) {
        self.manager.settings.log(plugin, level, &message.to_string());
    }

    /// Logs a failure only when it is new, since those that others could mend are tried again and again.
    fn set_state(&self, id: Id, state: PluginState) {
        let mut entries = self.entries();
        let entry = entries.at(id);
        entry.state = state.clone();
        entry.disabled |= state == PluginState::Disabled;
        let failure = if let PluginState::Failed(error) = state { Some(error) } else { None };
        let (name, is_new) = (entry.name.clone(), std::mem::replace(&mut entry.logged, failure.clone()) != failure);
        drop(entries);
        if let Some(error) = failure.filter(|_| is_new) {
            self.log(&name, Level::Error, error);
        }
        self.manager.changed.send_replace(());
    }

    /// Unloads these plugins, last first.
    async fn unload(&self, ids: Vec<Id>, state_of: impl Fn(Id) -> PluginState) {
        for id in ids.into_iter().rev() {
            let running = self.entries().at(id).running.take();
            if let Some(running) = running {
                self.notice(Notice::Disabled(Arc::clone(&running.resources.metadata)));
                running.end(&self.manager.settings).await;
            }
            self.set_state(id, state_of(id));
        }
    }

    pub async fn disable(&self, name: &str) -> Result<(), PluginError> {
        let id = self.entries().find(name)?;
        // One whose file is broken has nothing to unload, and keeps its state until the file is mended.
        self.entries().at(id).disabled = true;
        let ids = self.entries().with_dependants(id);
        self.unload(ids, |_| PluginState::Disabled).await;
        Ok(())
    }

    pub async fn shutdown(&self) -> Result<(), PluginError> {
        let ids = {
            let entries = self.entries();
            entries.in_load_order(
                &entries.all.iter().filter(|(_, entry)| entry.running.is_some()).map(|(id, _)| *id).collect::<Vec<_>>(),
            )
        };
        self.unload(ids, |_| PluginState::Disabled).await;
        Ok(())
    }

    /// Unloads a plugin as failed, after its dependants, whose state says why.
    async fn fail(&self, id: Id, error: PluginError) {
        let ids = self.entries().with_dependants(id);
        let name = self.entries().at(id).name.clone();
        let names: std::collections::BTreeMap<Id, String> =
            ids.iter().map(|&id| (id, self.entries().at(id).name.clone())).collect();
        let state_of = |other: Id| match other == id {
            true => PluginState::Failed(error.clone()),
            false => PluginState::Failed(admit::through(&names[&other], &name, error.clone())),
        };
        self.unload(ids, state_of).await;
    }

    /// Acts on a running plugin's own request, unless it has been unloaded or replaced since.
    pub async fn stop(&self, resources: &Arc<Resources>, reason: String, restart: bool) -> Result<(), PluginError> {
        let is_this = |running: &Running| Arc::ptr_eq(&running.resources, resources);
        let found = self
            .entries()
            .all
            .iter()
            .find(|(_, entry)| entry.running.as_ref().is_some_and(is_this))
            .map(|(id, entry)| (*id, entry.package.clone()));
        let Some((id, Some(package))) = found else { return Ok(()) };
        let mut error = PluginError::Stopped(reason);
        if restart {
            self.log(&resources.metadata.name, Level::Warn, format!("restarting, as {error}"));
            match self.replace(id, package).await {
                Ok(()) => return Ok(()),
                Err(again) => error = again,
            }
        }
        self.fail(id, error).await;
        Ok(())
    }
}
