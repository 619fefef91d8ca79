//! `install` and `update`.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use event_plugin::VersionReq;
use tempfile::TempDir;

use crate::check::{self, Trust, has_extension, list, name_in};
use crate::index::{Entry, Summary};
use crate::pack::file_stem;
use crate::resolve::{Need, Resolver, same};
use crate::say;
use crate::source::Source;

#[derive(clap::Args)]
pub struct Options {
    /// NAME, or NAME@RANGE, such as `shop@1.2` or `shop@=1.2.3`
    plugins: Vec<String>,
    /// The path or URL of an index, or of its folder
    #[arg(long)]
    index: String,
    /// The host's plugin folder
    #[arg(long, default_value = "plugins", value_name = "FOLDER")]
    into: PathBuf,
    /// A plugin that is compiled into the host, and so need not be installed. May be repeated
    #[arg(long, value_name = "NAME")]
    provided: Vec<String>,
    /// Does not ask before installing native code, or a plugin that wants new permissions
    #[arg(short, long)]
    yes: bool,
    #[command(flatten)]
    trust: Trust,
}

struct Installed {
    plugin: Summary,
    path: PathBuf,
}

impl Installed {
    fn is_package(&self) -> bool {
        self.path.is_file() && has_extension(&self.path, &["zip"])
    }
}

/// A lone native library is not listed, since it would have to be run.
fn installed(folder: &Path) -> Result<Vec<Installed>> {
    let entries = folder
        .exists()
        .then(|| folder.read_dir())
        .transpose()
        .with_context(|| format!("cannot read {}", folder.display()))?;
    let mut paths: Vec<PathBuf> =
        entries.into_iter().flatten().map(|entry| Ok(entry?.path())).collect::<Result<_>>()?;
    paths.retain(|path| {
        !name_in(folder, path).starts_with('.')
            && (has_extension(path, &["zip", "lua", "luau"]) || path.join("plugin.toml").is_file())
    });
    paths.sort();
    let read = |path: PathBuf| {
        let metadata = check::metadata(&path).inspect_err(|error| crate::warn(format_args!("passing over {error}")));
        Some(Installed { plugin: metadata.ok()?.into(), path })
    };
    Ok(paths.into_iter().filter_map(read).collect())
}

/// The names and ranges that the user means.
fn wanted(
    options: &Options,
    installed: &[Installed],
    entries: &[Entry],
    is_update: bool,
) -> Result<Vec<(String, VersionReq)>> {
    let compatible = |old: &Installed| Ok((old.plugin.name.clone(), format!("^{}", old.plugin.version).parse()?));
    let parse = |text: &String| {
        let (name, range) = text.split_once('@').map_or((text.as_str(), None), |(name, range)| (name, Some(range)));
        let old: Option<&Installed> = installed.iter().find(|old| same(&old.plugin.name, name));
        match (old, range) {
            (Some(old), _) if !old.is_package() => {
                bail!("{name} is installed as {}, which is no package; remove that first", old.path.display())
            }
            (None, _) if is_update => bail!("{name} is not installed in {}", options.into.display()),
            (_, Some(range)) => {
                Ok((name.to_owned(), range.parse().with_context(|| format!("`{range}` is no range of versions"))?))
            }
            (Some(old), None) => compatible(old),
            (None, None) => Ok((name.to_owned(), VersionReq::STAR)),
        }
    };
    let is_listed =
        |old: &&Installed| old.is_package() && entries.iter().any(|entry| same(&entry.plugin.name, &old.plugin.name));
    if options.plugins.is_empty() {
        installed.iter().filter(is_listed).map(compatible).collect()
    } else {
        options.plugins.iter().map(parse).collect()
    }
}

/// The packages to get. A plugin that is not asked for stays as it is, if it can.
fn plan<'a>(
    options: &Options,
    installed: &[Installed],
    entries: &'a [Entry],
    wanted: &[(String, VersionReq)],
) -> Result<Vec<&'a Entry>> {
    let is_wanted = |plugin: &Summary| wanted.iter().any(|(name, _)| same(name, &plugin.name));
    let is_fixed =
        |plugin: &Summary| installed.iter().any(|old| same(&old.plugin.name, &plugin.name) && !old.is_package());
    let old: Vec<&Summary> = installed.iter().map(|old| &old.plugin).collect();
    let offered = entries.iter().map(|entry| &entry.plugin).filter(|plugin| !is_fixed(plugin));
    // Nothing is downgraded unasked.
    let offered = offered
        .filter(|new| is_wanted(new) || !old.iter().any(|old| same(&old.name, &new.name) && old.version > new.version));
    let mut versions: Vec<(bool, &Summary)> =
        old.iter().map(|old| (!is_wanted(old), *old)).chain(offered.map(|new| (false, new))).collect();
    // An update comes before the installed version. Among updates, a release comes before a pre-release.
    versions.sort_by_key(|(stays, plugin)| {
        let step = old.iter().find(|old| same(&old.name, &plugin.name)).map(|old| plugin.version.cmp(&old.version));
        std::cmp::Reverse((*stays, step, plugin.version.pre.is_empty(), &plugin.version))
    });

    let any: VersionReq = VersionReq::STAR;
    let asked = wanted.iter().map(|(name, range)| Need { name, range, by: None });
    let needs: Vec<Need<'_>> = asked
        .chain(old.iter().filter(|old| !is_wanted(old)).map(|old| Need { name: &old.name, range: &any, by: None }))
        .collect();
    let (versions, mut chosen) = (versions.into_iter().map(|(_, plugin)| plugin).collect(), Vec::new());
    Resolver { versions, installed: old, provided: &options.provided, steps: 0 }.solve(&needs, &mut chosen)?;
    Ok(entries.iter().filter(|entry| chosen.iter().any(|plugin| std::ptr::eq(*plugin, &entry.plugin))).collect())
}

/// Says what will happen, and whether that gives a plugin more than it has.
fn show(new: &Summary, old: Option<&Summary>) -> bool {
    let from: String = old.map_or_else(String::new, |old| format!("{} -> ", old.version));
    let added: Vec<String> = new
        .permissions
        .iter()
        .filter(|permission| old.is_none_or(|old| !old.permissions.contains(permission)))
        .cloned()
        .collect();
    let more: String =
        if old.is_some() && !added.is_empty() { format!(" (new: {})", list(&added)) } else { String::new() };
    let native: &str = if new.native.is_empty() { "" } else { "; native code, which can do all that the host can" };
    say(format_args!("{} {from}{}; permissions: {}{more}{native}", new.name, new.version, list(&new.permissions)));
    !added.is_empty() || (!new.native.is_empty() && old.is_none_or(|old| old.native.is_empty()))
}

fn confirm() -> Result<()> {
    ensure!(std::io::stdin().is_terminal(), "this needs your consent to what is shown above; add `--yes`");
    eprint!("Go on? [y/N] ");
    let answer: String = std::io::stdin().lines().next().transpose()?.unwrap_or_default();
    ensure!(["y", "yes"].contains(&&*answer.trim().to_lowercase()), "nothing was installed");
    Ok(())
}

/// Moves each new file to its place, and undoes them all if one cannot be moved.
fn swap(moves: &[(PathBuf, PathBuf)]) -> Result<()> {
    let Some(((new, place), rest)) = moves.split_first() else { return Ok(()) };
    let (backup, replaces): (PathBuf, bool) = (new.with_added_extension("old"), place.exists());
    // The old file is never missing, which a watching host would take for its removal.
    let saved = if replaces {
        std::fs::hard_link(place, &backup).or_else(|_| std::fs::copy(place, &backup).map(drop))
    } else {
        Ok(())
    };
    saved.and_then(|()| std::fs::rename(new, place)).with_context(|| format!("cannot write {}", place.display()))?;
    swap(rest).or_else(|error| {
        let undone = if replaces { std::fs::rename(&backup, place) } else { std::fs::remove_file(place) };
        undone.with_context(|| format!("{error:#}, and {} cannot be put back", place.display())).and(Err(error))
    })
}

fn fetch(options: &Options, source: &Source, changes: &[(&Entry, Option<&Installed>)]) -> Result<()> {
    let keys: Vec<String> = options.trust.keys()?;
    // A host passes over a hidden folder.
    let staging: TempDir = tempfile::Builder::new().prefix(".eventctl-").tempdir_in(&options.into)?;
    let mut moves: Vec<(PathBuf, PathBuf)> = Vec::new();
    for (entry, old) in changes {
        let name: String = format!("{}.zip", file_stem(&entry.plugin.name));
        let (new, place) =
            (staging.path().join(&name), old.map_or_else(|| options.into.join(&name), |old| old.path.clone()));
        ensure!(old.is_some() || place.symlink_metadata().is_err(), "{} is in the way", place.display());
        std::fs::write(&new, source.package(entry)?)?;
        std::fs::File::options().write(true).open(&new)?.sync_all()?;
        let found = check::package(&new, &keys)
            .map_err(|error| anyhow::anyhow!(error.to_string().replace(&*new.to_string_lossy(), &entry.file)))?;
        ensure!(Summary::from(found) == entry.plugin, "{} is not what the index says it is", entry.file);
        moves.push((new, place));
    }
    swap(&moves)
}

pub fn run(options: &Options, is_update: bool) -> Result<()> {
    ensure!(
        !is_update || options.into.is_dir(),
        "there is no folder {}; name the plugins' with `--into`",
        options.into.display()
    );
    let ((source, entries), installed) = (Source::open(&options.index)?, installed(&options.into)?);
    let wanted: Vec<(String, VersionReq)> = wanted(options, &installed, &entries, is_update)?;
    let old_of = |new: &Summary| installed.iter().find(|old| same(&old.plugin.name, &new.name));
    let changes: Vec<(&Entry, Option<&Installed>)> =
        plan(options, &installed, &entries, &wanted)?.into_iter().map(|entry| (entry, old_of(&entry.plugin))).collect();
    let grants: usize = changes.iter().filter(|(entry, old)| show(&entry.plugin, old.map(|old| &old.plugin))).count();
    if changes.is_empty() {
        say("nothing to do");
        return Ok(());
    } else if grants > 0 && !options.yes {
        confirm()?;
    }
    let missing: Vec<&Path> = options.into.ancestors().take_while(|folder| *folder != "" && !folder.exists()).collect();
    std::fs::create_dir_all(&options.into).with_context(|| format!("cannot make {}", options.into.display()))?;
    fetch(options, &source, &changes)
        .inspect_err(|_| missing.iter().for_each(|folder| _ = std::fs::remove_dir(folder)))?;
    say(format_args!("installed in {}", options.into.display()));
    Ok(())
}

#[test]
fn a_move_that_fails_undoes_those_before_it() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    ["a", "new-a", "new-b"].iter().for_each(|name| std::fs::write(path(name), name).unwrap());
    swap(&[(path("new-a"), path("a")), (path("new-b"), path("b")), (path("missing"), path("c"))]).unwrap_err();
    assert!(std::fs::read(path("a")).unwrap() == b"a" && !path("b").exists());
}
