//! `list`, `remove` and `rollback`.

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use event_plugin::Version;
use event_plugin::guest::runtime::unknown;
use event_registry::__private::table;

use crate::check::{self, name_in};
use crate::folder::{self, Folder, Installed, Staging, is_package};
use crate::history::History;
use crate::index::Summary;
use crate::install::show;
use crate::resolve::{clash, same};
use crate::{say, warn};

#[derive(clap::Args)]
pub struct Options {
    /// The plugins' names
    #[arg(required = true)]
    plugins: Vec<String>,
    #[command(flatten)]
    into: Folder,
}

fn versions<'a>(versions: impl IntoIterator<Item = &'a Version>) -> String {
    let text: String = versions.into_iter().map(Version::to_string).collect::<Vec<_>>().join(", ");
    if text.is_empty() { "-".into() } else { text }
}

pub fn list(folder: &Folder) -> Result<()> {
    folder.must_exist()?;
    let (history, mut rows): (History, Vec<[String; 6]>) = (History::read(folder)?, Vec::new());
    for path in folder.entries()? {
        let file: String = name_in(&folder.path, &path);
        match folder::read(&path) {
            Ok(Summary { name, version, permissions, .. }) => {
                let past = history.of(&name);
                let earlier: String = versions(past.into_iter().flat_map(|past| past.earlier.iter().rev()));
                let taken_back: String = versions(past.into_iter().flat_map(|past| &past.taken_back));
                rows.push([name, version.to_string(), file, earlier, taken_back, check::list(&permissions)]);
            }
            Err(error) => {
                warn(format_args!("{file}: {error}"));
                rows.push(["?".into(), "?".into(), file, "-".into(), "-".into(), "?".into()]);
            }
        }
    }
    if rows.is_empty() {
        say(format_args!("there are no plugins in {}", folder.path.display()));
        return Ok(());
    }
    rows.sort();
    let header: [&str; 6] = ["PLUGIN", "VERSION", "FILE", "EARLIER", "TAKEN BACK", "PERMISSIONS"];
    std::fmt::from_fn(|f| table(f, header, rows.clone())).to_string().lines().for_each(say);
    Ok(())
}

fn not_installed(name: &str, folder: &Folder, installed: &[Installed]) -> anyhow::Error {
    anyhow::anyhow!(
        "{}: {}",
        folder.path.display(),
        unknown("plugin", name, installed.iter().map(|it| &*it.plugin.name))
    )
}

/// A plugin whose name cannot be read is named by its file.
pub fn remove(Options { plugins, into }: &Options) -> Result<()> {
    into.must_exist()?;
    let (installed, mut history): (Vec<Installed>, History) = (into.installed()?, History::read(into)?);
    let plugin_at = |path: &PathBuf| installed.iter().find(|it| it.path == *path).map(|it| &it.plugin);
    let is_named = |path: &PathBuf, name: &str| {
        name_in(&into.path, path) == name || plugin_at(path).is_some_and(|it| same(&it.name, name))
    };
    let (leaving, staying): (Vec<PathBuf>, Vec<PathBuf>) =
        into.entries()?.into_iter().partition(|path| plugins.iter().any(|name| is_named(path, name)));
    if let Some(name) = plugins.iter().find(|name| !leaving.iter().any(|path| is_named(path, name))) {
        return Err(not_installed(name, into, &installed));
    }
    let staying: Vec<&Summary> = staying.iter().filter_map(plugin_at).collect();
    for Summary { name, .. } in leaving.iter().filter_map(plugin_at) {
        let needing = staying.iter().filter(|other| other.dependencies.keys().any(|needed| same(needed, name)));
        let needing: Vec<&str> = needing.map(|other| &*other.name).collect();
        // Of two files with one plugin, one may go.
        if !needing.is_empty() && !staying.iter().any(|other| same(&other.name, name)) {
            bail!("{name} is needed by {}; to remove them all, name them all", needing.join(" and "));
        }
    }
    for path in &leaving {
        match plugin_at(path).filter(|_| is_package(path)) {
            Some(plugin) => {
                let kept = std::fs::read(path).map_err(Into::into).and_then(|bytes| history.keep(plugin, &bytes));
                kept.and_then(|()| history.save())
                    .with_context(|| format!("cannot keep a copy of {}", path.display()))?;
                std::fs::remove_file(path).with_context(|| format!("cannot remove {}", path.display()))?;
                say(format_args!(
                    "removed {} {}; its data stays, and `rollback` brings it back",
                    plugin.name, plugin.version
                ));
            }
            None => {
                say(format_args!("moved {} to {}; its data stays", path.display(), history.shelve(path)?.display()))
            }
        }
    }
    Ok(())
}

/// Fails if one of the `returning` plugins and another rule each other out.
fn check_fit(returning: &[Summary], installed: &[Installed]) -> Result<()> {
    let staying =
        installed.iter().map(|it| &it.plugin).filter(|it| !returning.iter().any(|back| same(&back.name, &it.name)));
    let all: Vec<&Summary> = staying.chain(returning).collect();
    for plugin in returning {
        for (one, other) in all.iter().flat_map(|other| [(plugin, *other), (*other, plugin)]) {
            if let Some(need) = clash(one, other) {
                bail!("{}, which rules out {}; to roll both back, name both", need.describe(), other.version);
            }
        }
        for needed in plugin.dependencies.keys().filter(|needed| !all.iter().any(|other| same(&other.name, needed))) {
            warn(format_args!("{} needs {needed}, which is not in the folder", plugin.name));
        }
    }
    Ok(())
}

pub fn rollback(Options { plugins, into }: &Options) -> Result<()> {
    into.must_exist()?;
    let (installed, mut history): (Vec<Installed>, History) = (into.installed()?, History::read(into)?);
    let current = |name: &str| installed.iter().find(|it| same(&it.plugin.name, name));
    let (mut staging, mut returning): (Staging, Vec<Summary>) = (into.staging()?, Vec::new());
    for name in plugins {
        if returning.iter().any(|known| same(&known.name, name)) {
            continue;
        }
        // The owner may have put an earlier version back by hand.
        let is_other = |version: &&Version| current(name).is_none_or(|now| now.plugin.version != **version);
        let Some(version) = history.of(name).and_then(|past| past.earlier.iter().rfind(is_other)) else {
            current(name).ok_or_else(|| not_installed(name, into, &installed))?;
            bail!(
                "eventctl has kept no earlier version of {name}; to get one from an index, install `{name}@=VERSION`"
            );
        };
        if let Some(Installed { path, .. }) = current(name).filter(|now| !is_package(&now.path)) {
            bail!("{name} is installed as {}, which is no package; remove that first", path.display());
        }
        let kept: PathBuf = history.package(name, version);
        let plugin: Summary = check::package(&kept, &[])?.into();
        ensure!(same(&plugin.name, name) && plugin.version == *version, "{} is not {name} {version}", kept.display());
        staging.add(&plugin.name, &std::fs::read(&kept)?, current(name))?;
        returning.push(plugin);
    }
    check_fit(&returning, &installed)?;
    staging.finish()?;
    for plugin in &returning {
        let replaced: Option<&Summary> = current(&plugin.name).map(|now| &now.plugin);
        show(plugin, replaced);
        history.note_installed(plugin);
        if let Some(replaced) = replaced {
            history.note_taken_back(replaced);
        }
    }
    history.save().context("the plugins are rolled back, but `update` will not know that")
}
