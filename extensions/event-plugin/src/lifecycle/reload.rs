//! Replacing running plugins, and following the folder.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;

use super::admit::Versions;
use super::{Change, Notice, Running};
use crate::builder::Settings;
use crate::folder::{Stamp, stamp};
use crate::manager::{Entry, Id};
use crate::plan::plan;
use crate::{Level, Package, PluginError, PluginState};

impl Change {
    async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Settings) -> Result<T, PluginError> + Send + 'static,
    ) -> Result<T, PluginError> {
        let settings = Arc::clone(&self.manager.settings);
        tokio::task::spawn_blocking(move || work(&settings))
            .await
            .unwrap_or_else(|error| Err(PluginError::Host(error.to_string())))
    }

    /// Loads `package` beside a running plugin and swaps them. Returns the old one, closed but not yet unloaded.
    async fn swap(&self, id: Id, package: Package, upcoming: &Versions) -> Result<Option<Running>, PluginError> {
        if package.metadata.name != self.entries().at(id).name {
            let problem =
                format!("it is now named `{}`; disable it first, or give the file a new name", package.metadata.name);
            return Err(PluginError::Load(problem));
        }
        self.entries().admit(&package.metadata, &self.manager.settings.api, upcoming)?;
        self.entries().admit_replacement(id, &package.metadata, upcoming)?;
        let new = Running::start(&self.manager, &package, self.next_batch(id)).await?;
        let enabled = Notice::Enabled(Arc::clone(&package.metadata));
        let old = self.install(id, package, new).inspect(|old| {
            old.resources.close();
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
    async fn replace_all(&self, mut versions: Versions) -> BTreeMap<Id, PluginError> {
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
                Err(error) if is_new => _ = refused.insert(id, error),
                // Its old instance must not go on with the services of a plugin that is about to unload.
                Err(error) => self.fail(id, error).await,
            }
            upcoming = self.entries().fitting_together(upcoming, api);
            if is_new && is_stale {
                due.insert(id);
            } else if is_new && !old.is_empty() {
                // Others may have been admitted on the strength of the version that was just refused.
                let fits: Result<(), PluginError> = self.entries().admit(&current.metadata, api, &upcoming);
                if let Err(error) = fits {
                    self.fail(id, error).await;
                }
            }
        }
        for instance in old.into_iter().rev() {
            instance.end(&self.manager.settings).await;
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

    /// Reads a plugin's files again, and returns them with the stamp that they had. `None` if it is compiled in.
    async fn read(&self, id: Id) -> Result<Option<(Stamp, Result<Package, PluginError>)>, PluginError> {
        let Some(path) = self.entries().at(id).path().map(PathBuf::from) else { return Ok(None) };
        self.blocking(move |settings| Ok(Some((stamp(&path), settings.open(&path))))).await
    }

    /// Notes that a plugin's files have been dealt with, unless other plugins stood in their way: then they go on
    /// counting as changed, so that the next scan tries them again.
    fn settle(&self, id: Id, stamp: Stamp, refusal: Option<&PluginError>) {
        if !refusal.is_some_and(PluginError::depends_on_others) {
            self.entries().at(id).source.iter_mut().for_each(|(_, known)| *known = stamp);
        }
    }

    /// Reads a plugin's files again. One that runs is replaced; any other is marked to be loaded.
    async fn refresh(&self, id: Id) -> Result<(), PluginError> {
        let known: Option<Package> = self.entries().at(id).package.clone();
        let (stamp, package) = match (self.read(id).await?, known) {
            (Some((stamp, package)), _) => (Some(stamp), package),
            (None, Some(package)) => (None, Ok(package)),
            (None, None) => return Ok(()),
        };
        let is_running: bool = self.entries().at(id).running.is_some();
        let result: Result<(), PluginError> = match package {
            Ok(package) if is_running => self.replace(id, package).await,
            Err(error) if is_running => Err(error),
            package => {
                self.entries().at(id).set_package(package);
                Ok(())
            }
        };
        stamp.into_iter().for_each(|stamp| self.settle(id, stamp, result.as_ref().err()));
        result
    }

    /// Replaces the running plugins whose files have changed, all in one go, and logs the versions that are refused.
    async fn upgrade(&self, ids: Vec<Id>) -> Result<(), PluginError> {
        let (mut versions, mut stamps, mut refused) = (Versions::new(), Vec::new(), BTreeMap::new());
        for id in ids {
            let Some((stamp, package)) = self.read(id).await? else { continue };
            stamps.push((id, stamp));
            match package {
                Ok(package) => _ = versions.insert(id, package),
                Err(error) => _ = refused.insert(id, error),
            }
        }
        // A round may let a waiting plugin load, which a version that was refused in that round needs.
        while !versions.is_empty() {
            refused.retain(|id, _| !versions.contains_key(id));
            refused.extend(self.replace_all(versions.clone()).await);
            self.retry().await;
            let tried: usize = versions.len();
            versions.retain(|id, _| refused.get(id).is_some_and(PluginError::depends_on_others));
            if versions.len() == tried {
                break;
            }
        }
        stamps.into_iter().for_each(|(id, stamp)| self.settle(id, stamp, refused.get(&id)));
        for (id, error) in refused {
            let name: String = self.entries().at(id).name.clone();
            let old: &str = if self.entries().at(id).running.is_some() { ", and the old one goes on" } else { "" };
            self.log(&name, Level::Error, format!("the new version is refused{old}: {error}"));
        }
        Ok(())
    }

    pub async fn reload(&self, name: &str) -> Result<(), PluginError> {
        let id = self.entries().find(name)?;
        self.refresh(id).await?;
        self.load_one(id).await
    }

    pub async fn load_all(&self, found: Option<BTreeMap<PathBuf, Stamp>>) -> Result<(), PluginError> {
        let mut found = match found {
            Some(found) => found,
            None => self.blocking(Settings::scan).await?,
        };
        let known: Vec<(Id, (PathBuf, Stamp))> =
            self.entries().all.iter().filter_map(|(id, entry)| Some((*id, entry.source.clone()?))).collect();
        let mut changed = Vec::new();
        for (id, (path, stamp)) in known {
            match found.remove(&path) {
                Some(now) if now == stamp => {}
                Some(_) => changed.push(id),
                None => {
                    self.fail(id, PluginError::Stopped("its file was removed".into())).await;
                    let _removed = self.entries().all.remove(&id);
                }
            }
        }
        for (path, stamp) in found {
            let (name, source) = (path.file_name().unwrap_or_default().to_string_lossy().into_owned(), path.clone());
            let package = self.blocking(move |settings| settings.open(&source)).await;
            self.entries().add(Entry::new(&name, Some((path, stamp)), package));
        }
        self.entries().scanned = true;

        // What is new loads first, since a running plugin's new version may need it.
        let (running, idle): (Vec<Id>, Vec<Id>) =
            changed.into_iter().partition(|id| self.entries().at(*id).running.is_some());
        for id in idle {
            self.refresh(id).await?;
            let is_disabled: bool = self.entries().at(id).disabled;
            if is_disabled && self.entries().at(id).package.is_some() {
                self.set_state(id, PluginState::Disabled);
            }
        }
        self.retry().await;
        self.upgrade(running).await
    }

    /// Loads the waiting plugins, and those whose failure a change to others may have mended.
    async fn retry(&self) {
        for entry in self.entries().all.values_mut() {
            if !entry.disabled && matches!(&entry.state, PluginState::Failed(error) if error.depends_on_others()) {
                entry.state = PluginState::Loading;
            }
        }
        self.load_waiting().await;
    }
}
