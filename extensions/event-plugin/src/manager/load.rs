//! Loading the plugins that wait for it.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use event_registry::Batch;
use tokio::sync::watch;

use super::admit::Versions;
use super::change::Change;
use super::entries::{Id, PluginState};
use super::instance::Running;
use super::plan::plan;
use super::shared::Notice;
use crate::base::error::PluginError;
use crate::base::log::Level;
use crate::base::usage::Accounts;
use crate::plugin::package::Package;

impl Change {
    /// A batch in the plugin's place. A plugin keeps the place that it got when it first loaded.
    pub(super) fn next_batch(&self, id: Id) -> Arc<Batch> {
        let mut entries = self.entries();
        entries.counter += 1;
        let place = entries.counter;
        let entry = entries.at(id);
        let first = || self.manager.bus.batch().owner(&entry.name).__account(Arc::clone(&entry.accounts.handlers));
        let (anchor, _) = entry.anchor.get_or_insert_with(|| (Arc::new(first()), place));
        Arc::new(anchor.replacement())
    }

    /// Loads `package` and makes it the plugin's instance. Returns the one before.
    pub(super) async fn install(
        &self,
        id: Id,
        package: Package,
        batch: Arc<Batch>,
    ) -> Result<Option<Arc<Running>>, PluginError> {
        let (manager, source) = (Arc::downgrade(&self.manager), self.entries().at(id).path().map(PathBuf::from));
        let accounts: Accounts = self.entries().at(id).accounts.clone();
        let running: Running =
            Running::start(manager, &self.manager.settings, source.as_deref(), &package, batch, accounts).await?;
        Ok(self.record(id, package, Arc::new(running)))
    }

    fn record(&self, id: Id, package: Package, running: Arc<Running>) -> Option<Arc<Running>> {
        let mut entries = self.entries();
        let entry = entries.at(id);
        entry.anchor.iter_mut().for_each(|(anchor, _)| *anchor = Arc::clone(&running.resources.batch));
        let (old, _old_package) = (entry.running.replace(running), entry.package.replace(package.clone()));
        drop(entries);
        self.set_state(id, PluginState::Loaded);
        let plugin = package.metadata();
        for permission in
            plugin.permissions.iter().filter(|permission| !self.manager.settings.grants(plugin, permission))
        {
            self.log(&plugin.name, Level::Warn, format!("the host does not grant it the permission `{permission}`"));
        }
        old
    }

    /// Loads every plugin whose state is `Loading`, each as soon as those that it waits for are done.
    pub(super) async fn load_waiting(&self) {
        let (mut waiting, mut refused) = (Vec::new(), Vec::new());
        {
            let entries = self.entries();
            for (&id, entry) in &entries.all {
                match (&entry.state, &entry.package) {
                    (PluginState::Loading, Some(package)) => match entries.unique(id, &entry.name) {
                        Ok(()) => waiting.push((id, package.clone())),
                        Err(error) => refused.push((id, error)),
                    },
                    // This logs the failures of files that could not be opened.
                    (PluginState::Failed(error), None) => refused.push((id, error.clone())),
                    _ => {}
                }
            }
        }
        let plan = plan(&waiting.iter().map(|(_, package)| package.metadata()).collect::<Vec<_>>());
        refused.extend(plan.cycles.into_iter().map(|(index, chain)| (waiting[index].0, PluginError::Cycle(chain))));
        refused.into_iter().for_each(|(id, error)| self.set_state(id, PluginState::Failed(error)));

        // A load is over when its sender is dropped.
        let mut over: BTreeMap<usize, watch::Receiver<()>> = BTreeMap::new();
        let mut loads = Vec::new();
        for (index, waits) in plan.order {
            let ((id, package), change) = (waiting[index].clone(), self.clone());
            let had_place = self.entries().at(id).anchor.is_some();
            // Made here, in load order, so that ties between handlers do not depend on who finishes first.
            let batch = self.next_batch(id);
            let (sender, receiver) = watch::channel(());
            let waits: Vec<_> = waits.iter().map(|other| over[other].clone()).collect();
            over.insert(index, receiver);
            loads.push(tokio::spawn(async move {
                let _sender = sender;
                for mut other in waits {
                    let _ = other.changed().await;
                }
                let loaded = change.load(id, &package, batch).await;
                if loaded.is_err() && !had_place {
                    change.entries().at(id).anchor = None;
                }
                loaded.map_err(|error| change.set_state(id, PluginState::Failed(error))).ok().map(|()| package.metadata)
            }));
        }
        for load in loads {
            load.await.ok().flatten().into_iter().for_each(|plugin| self.notice(Notice::Enabled(plugin)));
        }
    }

    async fn load(&self, id: Id, package: &Package, batch: Arc<Batch>) -> Result<(), PluginError> {
        self.entries().admit(&package.metadata, &self.manager.settings.api, &Versions::new())?;
        self.install(id, package.clone(), batch).await.map(drop)
    }

    /// Loads a plugin that is not running, after those that it needs.
    pub(super) async fn load_one(&self, id: Id) -> Result<(), PluginError> {
        {
            let (mut entries, mut ids, mut seen) = (self.entries(), vec![id], Vec::new());
            while let Some(id) = ids.pop() {
                let entry = entries.at(id);
                entry.disabled = false;
                let Some(package) = entry.package.clone().filter(|_| entry.running.is_none() && !seen.contains(&id))
                else {
                    continue;
                };
                entry.state = PluginState::Loading;
                seen.push(id);
                ids.extend(package.metadata.dependencies.keys().filter_map(|name| entries.find(name).ok()));
            }
        }
        self.load_waiting().await;
        if let PluginState::Failed(error) = &self.entries().at(id).state { Err(error.clone()) } else { Ok(()) }
    }

    pub async fn enable(&self, name: &str) -> Result<(), PluginError> {
        let id = self.entries().find(name)?;
        self.load_one(id).await
    }
}
