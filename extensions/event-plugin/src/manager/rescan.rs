//! Following the folder, and the configs of plugins that failed.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use tokio::task::AbortHandle;

use super::admit::Versions;
use super::change::Change;
use super::entries::{Entry, Id, PluginState};
use super::shared::Shared;
use crate::base::error::PluginError;
use crate::base::lock;
use crate::base::log::Level;
use crate::host::folder::{Folder, Scan, Stamp, stamp_of_files};
use crate::plugin::host::Task;
use crate::plugin::package::Package;

impl Shared {
    /// The plugins whose config has changed since they failed, with the config's stamp.
    fn changed_configs(&self) -> Vec<(Id, Stamp)> {
        let watched = |(id, entry): (&Id, &Entry)| Some((*id, entry.failed_with.clone().filter(|_| !entry.disabled)?));
        let configs: Vec<(Id, (PathBuf, Stamp))> = lock(&self.entries).all.iter().filter_map(watched).collect();
        let changed = |(id, (path, then))| Some((id, stamp_of_files([path]))).filter(|(_, now)| *now != then);
        configs.into_iter().filter_map(changed).collect()
    }

    pub fn watch(self: &Arc<Self>, interval: Duration) -> Task {
        // An abort does not stop a poll that is under way, which may still ask for a change.
        let stopped: Arc<AtomicBool> = Arc::default();
        let (manager, flag) = (Arc::downgrade(self), Arc::clone(&stopped));
        let watching = async move {
            let (mut seen, mut applied) = (None, None);
            loop {
                tokio::time::sleep(interval.max(Duration::from_millis(1))).await;
                let Some(manager) = manager.upgrade() else { return };
                let looker: Arc<Self> = Arc::clone(&manager);
                let look = move || (looker.settings.folder.scan(), looker.changed_configs());
                let Ok(now) = tokio::task::spawn_blocking(look).await else { return };
                if seen.as_ref() == Some(&now) && (applied.as_ref() != Some(&now.0) || !now.1.is_empty()) {
                    let (found, stopped) = (applied.insert(now.0.clone()).clone(), Arc::clone(&flag));
                    let applying = manager.operate(async move |change| {
                        if stopped.load(SeqCst) { Ok(()) } else { change.load_all(Some(found?)).await }
                    });
                    if let Err(error) = applying.await {
                        manager.settings.log("plugins", Level::Error, &error.to_string());
                    }
                }
                seen = Some(now);
            }
        };
        let task: AbortHandle = self.settings.runtime.spawn(watching).abort_handle();
        let stop = move || {
            stopped.store(true, SeqCst);
            task.abort();
        };
        lock(&self.watchers).push(Task(Box::new(stop.clone())));
        Task(Box::new(stop))
    }
}

impl Change {
    /// Reads a plugin's files again, and returns them with the stamp that they had. `None` if it is compiled in.
    async fn read(&self, id: Id) -> Result<Option<(Stamp, Result<Package, PluginError>)>, PluginError> {
        let Some(path) = self.entries().at(id).path().map(PathBuf::from) else { return Ok(None) };
        self.in_folder(move |folder| Some((folder.stamp(&path), folder.open(&path)))).await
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

    fn log_near_misses(&self, near_misses: Vec<PluginError>) {
        let known: Vec<PluginError> = std::mem::replace(&mut self.entries().near_misses, near_misses.clone());
        near_misses.iter().filter(|miss| !known.contains(miss)).for_each(|miss| self.log("plugins", Level::Warn, miss));
    }

    pub async fn load_all(&self, scan: Option<Scan>) -> Result<(), PluginError> {
        let Scan { plugins: mut found, near_misses } = match scan {
            Some(scan) => scan,
            None => self.in_folder(Folder::scan).await??,
        };
        self.log_near_misses(near_misses);
        let known: Vec<(Id, (PathBuf, Stamp))> =
            self.entries().all.iter().filter_map(|(id, entry)| Some((*id, entry.source.clone()?))).collect();
        let mut changed = Vec::new();
        for (id, (path, stamp)) in known {
            match found.remove(&path) {
                Some(now) if now == stamp => {}
                Some(_) => changed.push(id),
                None => self.remove(id).await,
            }
        }
        for (id, _) in self.manager.changed_configs() {
            self.entries().at(id).failed_with = None;
            changed.extend((!changed.contains(&id)).then_some(id));
        }
        for (path, stamp) in found {
            let (name, source) = (path.file_name().unwrap_or_default().to_string_lossy().into_owned(), path.clone());
            let package = self.in_folder(move |folder| folder.open(&source)).await?;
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
