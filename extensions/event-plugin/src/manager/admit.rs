//! Whether a plugin may load, given the others.

use std::collections::BTreeMap;

use semver::Version;

use super::entries::{Entries, Entry, Id, PluginState};
use super::plan::plan;
use crate::base::error::{DependencyProblem, PluginError};
use crate::base::metadata::{Metadata, allows, same_name};
use crate::plugin::package::Package;

/// New versions of running plugins.
pub(super) type Versions = BTreeMap<Id, Package>;

/// The error of `plugin`, which needs `dependency`, which failed with `cause`.
pub(super) fn through(plugin: &str, dependency: &str, cause: PluginError) -> PluginError {
    match cause {
        PluginError::Dependency(chain, problem) => {
            PluginError::Dependency([vec![plugin.to_owned()], chain].concat(), problem)
        }
        cause => PluginError::Dependency(
            vec![plugin.to_owned(), dependency.to_owned()],
            DependencyProblem::Failed(Box::new(cause)),
        ),
    }
}

/// Whether `dependency` is in the range that `plugin` gives for it, if it gives one.
fn in_range(plugin: &Metadata, dependency: &Metadata) -> Result<(), PluginError> {
    let mut ranges = plugin.dependencies.iter().chain(&plugin.soft_dependencies);
    match ranges.find(|(name, range)| same_name(name, &dependency.name) && !allows(range, &dependency.version)) {
        Some((name, range)) => Err(PluginError::Dependency(
            vec![plugin.name.clone(), name.clone()],
            DependencyProblem::Version(dependency.version.clone(), range.clone()),
        )),
        None => Ok(()),
    }
}

impl Entries {
    /// The running plugins as they will be once `upcoming` has replaced them.
    pub(super) fn after<'a>(&'a self, upcoming: &'a Versions) -> (Vec<Id>, Vec<&'a Metadata>) {
        let metadata = |(id, entry): (&Id, &'a Entry)| {
            let current: &Metadata = &entry.running.as_ref()?.resources.metadata;
            Some((*id, upcoming.get(id).map_or(current, Package::metadata)))
        };
        self.all.iter().filter_map(metadata).unzip()
    }

    /// Those of `versions` that fit the host, each other and the plugins that stay as they are.
    pub(super) fn fitting_together(&self, mut versions: Versions, api: &Version) -> Versions {
        versions.retain(|id, package| package.metadata.name == self.all[id].name);
        loop {
            let (ids, plugins) = self.after(&versions);
            let new = || (0..ids.len()).filter(|index| versions.contains_key(&ids[*index]));
            let is_there = |name: &String| plugins.iter().any(|other| same_name(&other.name, name));
            let is_served = |plugin: &Metadata| {
                allows(&plugin.api, api)
                    && plugin.dependencies.keys().all(is_there)
                    && plugins.iter().all(|other| in_range(plugin, other).is_ok())
            };
            let serves = |plugin: &Metadata| plugins.iter().all(|other| in_range(other, plugin).is_ok());
            // Those that ask too much go first, so that their demands do not hold up the plugins that they need.
            let mut unfit: Vec<usize> = new().filter(|index| !is_served(plugins[*index])).collect();
            if unfit.is_empty() {
                let cycles: Vec<usize> = plan(&plugins).cycles.into_iter().map(|(index, _)| index).collect();
                unfit.extend(new().filter(|index| cycles.contains(index) || !serves(plugins[*index])));
            }
            if unfit.is_empty() {
                return versions;
            }
            unfit.into_iter().for_each(|index| _ = versions.remove(&ids[index]));
        }
    }

    /// Fails if another plugin that runs, or is about to, has this one's name.
    pub(super) fn unique(&self, id: Id, name: &str) -> Result<(), PluginError> {
        let rivals = self.all.iter().filter(|(other, entry)| {
            **other == id
                || (same_name(&entry.name, name) && (entry.running.is_some() || entry.state == PluginState::Loading))
        });
        let place = |path: Option<&std::path::Path>| {
            path.map_or_else(|| "one compiled in".to_owned(), |path| path.display().to_string())
        };
        let places: Vec<String> = rivals.map(|(_, entry)| place(entry.path())).collect();
        if places.len() > 1 { Err(PluginError::Duplicate(name.to_owned(), places)) } else { Ok(()) }
    }

    /// Fails unless the host and the plugins that it needs are as this plugin wants them. Those that it only
    /// prefers count with their `upcoming` versions.
    pub(super) fn admit(&self, plugin: &Metadata, api: &Version, upcoming: &Versions) -> Result<(), PluginError> {
        if !allows(&plugin.api, api) {
            return Err(PluginError::Api(plugin.api.clone(), api.clone()));
        }
        for name in plugin.dependencies.keys() {
            let problem = |problem| PluginError::Dependency(vec![plugin.name.clone(), name.clone()], problem);
            let entry = &self.all[&self.find(name).map_err(|_| problem(DependencyProblem::Missing))?];
            entry.package.iter().try_for_each(|package| in_range(plugin, &package.metadata))?;
            match &entry.state {
                PluginState::Loaded => {}
                PluginState::Failed(cause) => return Err(through(&plugin.name, name, cause.clone())),
                _ => return Err(problem(DependencyProblem::Disabled)),
            }
        }
        self.after(upcoming).1.into_iter().try_for_each(|other| in_range(plugin, other))
    }

    /// Fails if a new version of a running plugin would be out of range for the others, or for their `upcoming`
    /// versions, or would close a cycle.
    pub(super) fn admit_replacement(&self, id: Id, new: &Metadata, upcoming: &Versions) -> Result<(), PluginError> {
        let (ids, plugins) = self.after(upcoming);
        ids.iter().zip(plugins).filter(|(other, _)| **other != id).try_for_each(|(_, other)| in_range(other, new))?;
        let others = self.all.iter().filter(|(other, _)| **other != id).filter_map(|(_, entry)| entry.running.as_ref());
        let mut plugins: Vec<&Metadata> = others.map(|other| &*other.resources.metadata).collect();
        plugins.push(new);
        let cycle = plan(&plugins).cycles.into_iter().find(|(index, _)| *index == plugins.len() - 1);
        cycle.map_or(Ok(()), |(_, chain)| Err(PluginError::Cycle(chain)))
    }
}
