//! Replacing running plugins, and following the folder.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use super::{Change, Notice, Running};
use crate::builder::Settings;
use crate::folder::{Stamp, stamp};
use crate::manager::{Entry, Id};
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
    async fn swap(&self, id: Id, package: Package) -> Result<Option<Running>, PluginError> {
        self.entries().admit(&package.metadata, &self.manager.settings.api)?;
        self.entries().admit_replacement(id, &package.metadata)?;
        let new = Running::start(&self.manager, &package, self.next_batch(id)).await?;
        let enabled = Notice::Enabled(Arc::clone(&package.metadata));
        let old = self.install(id, package, new).inspect(|old| {
            old.resources.close();
            self.notice(Notice::Disabled(Arc::clone(&old.resources.metadata)));
        });
        self.notice(enabled);
        Ok(old)
    }

    /// Replaces a running plugin, and then its dependants, which may hold its old services.
    pub(super) async fn replace(&self, id: Id, package: Package) -> Result<(), PluginError> {
        let name = self.entries().at(id).name.clone();
        if package.metadata.name != name {
            let problem =
                format!("it is now named `{}`; disable it first, or give the file a new name", package.metadata.name);
            return Err(PluginError::Load(problem));
        }
        let ids = self.entries().with_dependants(id);
        let mut old = Vec::from_iter(self.swap(id, package).await?);
        for dependant in ids.into_iter().filter(|other| *other != id) {
            let package = {
                let mut entries = self.entries();
                let entry = entries.at(dependant);
                entry.package.clone().filter(|_| entry.running.is_some())
            };
            let Some(package) = package else { continue };
            match self.swap(dependant, package).await {
                Ok(instance) => old.extend(instance),
                // Its old instance must not go on with the services of a plugin that is about to unload.
                Err(error) => self.fail(dependant, error).await,
            }
        }
        for instance in old.into_iter().rev() {
            instance.end(&self.manager.settings).await;
        }
        Ok(())
    }

    /// Reads a plugin's files again. One that runs is replaced; any other is marked to be loaded.
    async fn refresh(&self, id: Id) -> Result<(), PluginError> {
        let (path, known) = {
            let mut entries = self.entries();
            let entry = entries.at(id);
            (entry.path().map(PathBuf::from), entry.package.clone())
        };
        let package = match (path, known) {
            (Some(path), _) => {
                let (source, package) =
                    self.blocking(move |settings| Ok(((path.clone(), stamp(&path)), settings.open(&path)))).await?;
                self.entries().at(id).source = Some(source);
                package
            }
            (None, Some(package)) => Ok(package),
            (None, None) => return Ok(()),
        };
        if self.entries().at(id).running.is_some() {
            return self.replace(id, package?).await;
        }
        self.entries().at(id).set_package(package);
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
            let was_disabled = self.entries().at(id).state == PluginState::Disabled;
            self.refresh(id).await?;
            if was_disabled && self.entries().at(id).package.is_some() {
                self.set_state(id, PluginState::Disabled);
            }
        }
        self.retry().await;
        let running = self.entries().in_load_order(&running);
        for &id in &running {
            if let Err(error) = self.refresh(id).await {
                let name = self.entries().at(id).name.clone();
                self.log(&name, Level::Error, format!("the new version is refused, and the old one goes on: {error}"));
            }
        }
        if !running.is_empty() {
            self.retry().await;
        }
        Ok(())
    }

    /// Loads the waiting plugins, and those whose failure a change to others may have mended.
    async fn retry(&self) {
        for entry in self.entries().all.values_mut() {
            if matches!(&entry.state, PluginState::Failed(error) if error.depends_on_others()) {
                entry.state = PluginState::Loading;
            }
        }
        self.load_waiting().await;
    }
}
