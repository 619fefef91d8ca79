//! Unloading plugins, together with those that need them.

use std::collections::BTreeMap;
use std::sync::Arc;

use event_registry::Batch;

use super::admit::through;
use super::change::Change;
use super::entries::{Entries, Id, PluginState};
use super::instance::Running;
use super::plan::plan;
use super::shared::Notice;
use crate::base::error::PluginError;
use crate::base::log::Level;
use crate::base::metadata::{Metadata, same_name};
use crate::host::resources::Resources;
use crate::plugin::host::UnloadReason;

impl Entries {
    /// These plugins in load order, leaving out any that cannot be ordered.
    fn in_load_order(&self, ids: &[Id]) -> Vec<Id> {
        let (ids, plugins): (Vec<Id>, Vec<&Metadata>) =
            ids.iter().filter_map(|id| Some((*id, self.all[id].package.as_ref()?.metadata()))).unzip();
        plan(&plugins).order.into_iter().map(|(index, _)| ids[index]).collect()
    }

    /// A plugin and the running ones that need it, directly or not, in load order.
    pub(super) fn with_dependants(&self, id: Id) -> Vec<Id> {
        let mut ids = vec![id];
        let mut next = 0;
        while let Some(needed) = ids.get(next).map(|id| &self.all[id]).filter(|entry| entry.running.is_some()) {
            let needs = |running: &Arc<Running>| {
                running.resources.metadata.dependencies.keys().any(|name| same_name(name, &needed.name))
            };
            let dependants =
                self.all.iter().filter(|(id, entry)| !ids.contains(id) && entry.running.as_ref().is_some_and(needs));
            ids.extend(dependants.map(|(id, _)| *id).collect::<Vec<_>>());
            next += 1;
        }
        self.in_load_order(&ids)
    }

    /// The running plugins in an order of loading that has those of the host first, as far as they wait for no other.
    fn built_in_first(&self) -> Vec<Id> {
        let (ids, plugins): (Vec<Id>, Vec<&Resources>) =
            self.all.iter().filter_map(|(id, entry)| Some((*id, &*entry.running.as_ref()?.resources))).unzip();
        let (mut first, mut rest): (Vec<Id>, Vec<Id>) = (Vec::new(), Vec::new());
        for (index, waits) in plan(&plugins.iter().map(|plugin| &*plugin.metadata).collect::<Vec<_>>()).order {
            let is_first: bool = plugins[index].is_built_in && waits.iter().all(|other| first.contains(&ids[*other]));
            if is_first { &mut first } else { &mut rest }.push(ids[index]);
        }
        [first, rest].concat()
    }
}

impl Change {
    /// Unloads these plugins, last first. It fails if the storage of one is not on the disk.
    async fn unload(
        &self,
        ids: Vec<Id>,
        ending_of: impl Fn(Id) -> (UnloadReason, PluginState),
    ) -> Result<(), PluginError> {
        let mut result: Result<(), PluginError> = Ok(());
        for id in ids.into_iter().rev() {
            let (running, (reason, mut state)) = (self.entries().at(id).running.take(), ending_of(id));
            if let Some(running) = running {
                self.notice(Notice::Disabled(Arc::clone(&running.resources.metadata)));
                if let Err(error) = running.end(reason).await {
                    // `shutdown` has no other way to tell.
                    if reason == UnloadReason::Shutdown {
                        state = PluginState::Failed(error.clone());
                    }
                    result = result.and(Err(error));
                }
            }
            self.set_state(id, state);
        }
        result
    }

    /// Removes what denies events in the place of a failed plugin's guards.
    fn lift_guards(&self, id: Id) {
        let anchor: Option<(Arc<Batch>, u64)> = self.entries().at(id).anchor.clone();
        anchor.inspect(|(batch, _)| _ = batch.close());
    }

    pub async fn disable(&self, name: &str) -> Result<(), PluginError> {
        let id: Id = self.entries().find(name)?;
        // One whose file is broken has nothing to unload, and keeps its state until the file is mended.
        self.entries().at(id).disabled = true;
        let ids: Vec<Id> = self.entries().with_dependants(id);
        let unloaded = self.unload(ids, |_| (UnloadReason::Disable, PluginState::Disabled)).await;
        self.lift_guards(id);
        unloaded
    }

    pub async fn shutdown(&self) -> Result<(), PluginError> {
        let ids: Vec<Id> = self.entries().built_in_first();
        let unloaded = self.unload(ids, |_| (UnloadReason::Shutdown, PluginState::Disabled)).await;
        let all: Vec<Id> = self.entries().all.keys().copied().collect();
        all.into_iter().for_each(|id| self.lift_guards(id));
        unloaded
    }

    /// Unloads a plugin as failed, after its dependants, whose state says why.
    pub async fn fail(&self, id: Id, error: PluginError, reason: UnloadReason) {
        let ids: Vec<Id> = self.entries().with_dependants(id);
        let name: String = self.entries().at(id).name.clone();
        let names: BTreeMap<Id, String> = ids.iter().map(|&id| (id, self.entries().at(id).name.clone())).collect();
        let ending_of = |other: Id| match other == id {
            true => (reason, PluginState::Failed(error.clone())),
            false => (UnloadReason::Failure, PluginState::Failed(through(&names[&other], &name, error.clone()))),
        };
        let _logged: Result<(), PluginError> = self.unload(ids, ending_of).await;
    }

    /// Forgets a plugin whose file is gone.
    pub async fn remove(&self, id: Id) {
        let removed: PluginError = PluginError::Stopped("its file was removed".into());
        // That is an error only for the plugins that need it.
        self.entries().at(id).logged = Some(removed.clone());
        let name: String = self.entries().at(id).name.clone();
        if self.entries().at(id).running.is_some() {
            self.log(&name, Level::Info, &removed);
        }
        self.fail(id, removed, UnloadReason::Disable).await;
        self.lift_guards(id);
        let _removed = self.entries().all.remove(&id);
    }

    /// Acts on a running plugin's own request, unless it has been unloaded or replaced since.
    pub async fn stop(&self, resources: &Arc<Resources>, reason: String, restart: bool) -> Result<(), PluginError> {
        let is_this = |running: &Arc<Running>| Arc::ptr_eq(&running.resources, resources);
        let found = self
            .entries()
            .all
            .iter()
            .find(|(_, entry)| entry.running.as_ref().is_some_and(is_this))
            .map(|(id, entry)| (*id, entry.package.clone()));
        let Some((id, Some(package))) = found else { return Ok(()) };
        let mut error: PluginError = PluginError::Stopped(reason);
        if restart {
            self.log(&resources.metadata.name, Level::Warn, format!("restarting, as {error}"));
            match self.replace(id, package).await {
                Ok(()) => return Ok(()),
                Err(again) => error = again,
            }
        }
        self.fail(id, error, UnloadReason::Failure).await;
        Ok(())
    }
}
