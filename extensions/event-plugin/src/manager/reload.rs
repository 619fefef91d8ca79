//! Replacing running plugins.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::admit::Versions;
use super::change::Change;
use super::entries::Id;
use super::instance::Running;
use super::plan::plan;
use super::shared::Notice;
use crate::base::error::PluginError;
use crate::plugin::host::UnloadReason;
use crate::plugin::package::Package;

impl Change {
    /// Loads `package` beside a running plugin and swaps them. Returns the old one, closed but not yet unloaded.
    async fn swap(&self, id: Id, package: Package, upcoming: &Versions) -> Result<Option<Arc<Running>>, PluginError> {
        if package.metadata.name != self.entries().at(id).name {
            let problem =
                format!("it is now named `{}`; disable it first, or give the file a new name", package.metadata.name);
            return Err(PluginError::Load(problem));
        }
        self.entries().admit(&package.metadata, &self.manager.settings.api, upcoming)?;
        self.entries().admit_replacement(id, &package.metadata, upcoming)?;
        let running: Option<Arc<Running>> = self.entries().at(id).running.clone();
        let enabled = Notice::Enabled(Arc::clone(&package.metadata));
        let save_and_load = async {
            if let Some(running) = &running {
                let refuse =
                    |problem: String| format!("the running version cannot save, so disable it first: {problem}");
                running.save().await.map_err(|problem| PluginError::Load(refuse(problem)))?;
            }
            self.install(id, package, self.next_batch(id)).await
        };
        // One that has crashed has no memory to hand over.
        let healthy = running.iter().find(|running| running.resources.stop_reason().is_none());
        let installed = match healthy.and_then(|running| running.resources.sandbox()) {
            None => save_and_load.await,
            Some(sandbox) => {
                sandbox.hold_calls();
                // A guest's hooks never wait for another task. If this one yielded, the calls could take up all threads.
                let installed = tokio::task::unconstrained(save_and_load).await;
                let current: Option<Arc<Running>> = self.entries().at(id).running.clone();
                sandbox.release_calls(current.filter(|_| installed.is_ok()).and_then(|new| new.resources.sandbox()));
                installed
            }
        };
        let old = installed?.inspect(|old| {
            old.resources.close(UnloadReason::Reload);
            self.notice(Notice::Disabled(Arc::clone(&old.resources.metadata)));
        });
        self.notice(enabled);
        Ok(old)
    }

    /// The running plugin among `due` that is first in the load order which `upcoming` leads to, with its package.
    fn first_of(&self, due: &BTreeSet<Id>, upcoming: &Versions) -> Option<(Id, Package)> {
        let entries = self.entries();
        let (ids, plugins) = entries.after(upcoming);
        let order = plan(&plugins).order.into_iter().map(|(index, _)| ids[index]);
        let id: Id = order.chain(ids.iter().copied()).find(|id| due.contains(id))?;
        Some((id, entries.all[&id].package.clone()?))
    }

    /// Replaces running plugins, and their dependants, which may hold their old services. Returns why each version
    /// that did not load was refused.
    pub(super) async fn replace_all(&self, mut versions: Versions) -> BTreeMap<Id, PluginError> {
        let api = &self.manager.settings.api;
        let mut upcoming: Versions = self.entries().fitting_together(versions.clone(), api);
        let mut due: BTreeSet<Id> = versions.keys().copied().collect();
        // The plugins whose instance began before that of one that they need.
        let mut stale: BTreeSet<Id> = BTreeSet::new();
        let (mut old, mut refused) = (Vec::new(), BTreeMap::new());
        while let Some((id, current)) = self.first_of(&due, &upcoming) {
            let (new, is_stale) = (versions.remove(&id), stale.remove(&id));
            due.remove(&id);
            upcoming.remove(&id);
            let is_new: bool = new.is_some();
            match self.swap(id, new.unwrap_or_else(|| current.clone()), &upcoming).await {
                Ok(instance) => {
                    old.extend(instance);
                    stale.extend(self.entries().with_dependants(id).into_iter().filter(|other| *other != id));
                    due.extend(&stale);
                    continue;
                }
                Err(error) if is_new => {
                    self.watch_config(id);
                    refused.insert(id, error);
                }
                // Its old instance must not go on with the services of a plugin that is about to unload.
                Err(error) => self.fail(id, error, UnloadReason::Failure).await,
            }
            upcoming = self.entries().fitting_together(upcoming, api);
            if is_new && is_stale {
                due.insert(id);
            } else if is_new && !old.is_empty() {
                // Others may have been admitted on the strength of the version that was just refused.
                let fits: Result<(), PluginError> = self.entries().admit(&current.metadata, api, &upcoming);
                if let Err(error) = fits {
                    self.fail(id, error, UnloadReason::Failure).await;
                }
            }
        }
        for instance in old.into_iter().rev() {
            // What the disk refuses stays in memory, where the new version has it.
            let _logged: Result<(), PluginError> = instance.end(UnloadReason::Reload).await;
        }
        // These were unloaded before their turn, along with a plugin that failed.
        for (id, package) in versions {
            self.entries().at(id).set_package(Ok(package));
        }
        refused
    }

    /// Replaces one running plugin, and then its dependants.
    pub(super) async fn replace(&self, id: Id, package: Package) -> Result<(), PluginError> {
        self.replace_all(Versions::from([(id, package)])).await.remove(&id).map_or(Ok(()), Err)
    }
}
