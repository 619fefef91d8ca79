//! Whether a plugin may load, given the others.

use semver::Version;

use crate::manager::{Entries, Id};
use crate::metadata::same_name;
use crate::plan::plan;
use crate::{DependencyProblem, Metadata, PluginError, PluginState};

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
    // `*` is meant as any version, though semver keeps pre-releases out of it.
    let allows = |range: &semver::VersionReq| range.comparators.is_empty() || range.matches(&dependency.version);
    match ranges.find(|(name, range)| same_name(name, &dependency.name) && !allows(range)) {
        Some((name, range)) => Err(PluginError::Dependency(
            vec![plugin.name.clone(), name.clone()],
            DependencyProblem::Version(dependency.version.clone(), range.clone()),
        )),
        None => Ok(()),
    }
}

impl Entries {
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

    /// Fails unless the host and the plugins that it needs are as this plugin wants them.
    pub(super) fn admit(&self, plugin: &Metadata, api: &Version) -> Result<(), PluginError> {
        if !plugin.api.comparators.is_empty() && !plugin.api.matches(api) {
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
        self.all
            .values()
            .filter_map(|entry| entry.running.as_ref())
            .try_for_each(|other| in_range(plugin, &other.resources.metadata))
    }

    /// Fails if a new version of a running plugin would leave the others out of range or in a cycle.
    pub(super) fn admit_replacement(&self, id: Id, new: &Metadata) -> Result<(), PluginError> {
        let others = self.all.iter().filter(|(other, _)| **other != id).filter_map(|(_, entry)| entry.running.as_ref());
        let mut plugins: Vec<&Metadata> = others.map(|other| &*other.resources.metadata).collect();
        plugins.iter().try_for_each(|other| in_range(other, new))?;
        plugins.push(new);
        let cycle = plan(&plugins).cycles.into_iter().find(|(index, _)| *index == plugins.len() - 1);
        cycle.map_or(Ok(()), |(_, chain)| Err(PluginError::Cycle(chain)))
    }
}
