//! `install` and `update`.

use std::io::IsTerminal;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use event_plugin::__files::allows;
use event_plugin::VersionReq;

use crate::check::{self, Trust, list};
use crate::folder::{Folder, Installed, Staging, is_package};
use crate::history::History;
use crate::index::{Entry, Summary};
use crate::resolve::{Need, Resolver, same};
use crate::source::Source;
use crate::{say, warn};

#[derive(clap::Args)]
pub struct Options {
    /// NAME, or NAME@RANGE, such as `shop@1.2` or `shop@=1.2.3`
    plugins: Vec<String>,
    /// The path or URL of an index, or of its folder
    #[arg(long)]
    index: String,
    #[command(flatten)]
    into: Folder,
    /// A plugin that is compiled into the host, and so need not be installed. May be repeated
    #[arg(long, value_name = "NAME")]
    provided: Vec<String>,
    /// Does not ask before installing native code, or a plugin that wants new permissions
    #[arg(short, long)]
    yes: bool,
    #[command(flatten)]
    trust: Trust,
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
            (Some(old), _) if !is_package(&old.path) => {
                bail!("{name} is installed as {}, which is no package; remove that first", old.path.display())
            }
            (None, _) if is_update => bail!("{name} is not installed in {}", options.into.path.display()),
            (_, Some(range)) => {
                Ok((name.to_owned(), range.parse().with_context(|| format!("`{range}` is no range of versions"))?))
            }
            (Some(old), None) => compatible(old),
            (None, None) => Ok((name.to_owned(), VersionReq::STAR)),
        }
    };
    let is_listed = |old: &&Installed| {
        is_package(&old.path) && entries.iter().any(|entry| same(&entry.plugin.name, &old.plugin.name))
    };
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
        |plugin: &Summary| installed.iter().any(|old| same(&old.plugin.name, &plugin.name) && !is_package(&old.path));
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
pub fn show(new: &Summary, old: Option<&Summary>) -> bool {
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

fn fetch(options: &Options, source: &Source, changes: &[(&Entry, Option<&Installed>)]) -> Result<()> {
    let (keys, mut staging): (Vec<String>, Staging) = (options.trust.keys()?, options.into.staging()?);
    for (entry, old) in changes {
        let new: &Path = staging.add(&entry.plugin.name, &source.package(entry)?, *old)?;
        let found = check::package(new, &keys)
            .map_err(|error| anyhow::anyhow!(error.to_string().replace(&*new.to_string_lossy(), &entry.file)))?;
        ensure!(Summary::from(found) == entry.plugin, "{} is not what the index says it is", entry.file);
    }
    staging.finish()
}

/// Whether the user has asked for exactly this version.
fn is_pinned(plugin: &Summary, wanted: &[(String, VersionReq)]) -> bool {
    let exactly: Option<VersionReq> = format!("={}", plugin.version).parse().ok();
    wanted.iter().any(|(name, range)| same(name, &plugin.name) && Some(range) == exactly.as_ref())
}

/// Takes the versions that a rollback has taken back out of `entries`, and says which of them would have been updates.
fn pass_over(entries: &mut Vec<Entry>, history: &History, installed: &[Installed], wanted: &[(String, VersionReq)]) {
    for Entry { plugin, .. } in
        entries.extract_if(.., |it| history.was_taken_back(&it.plugin) && !is_pinned(&it.plugin, wanted))
    {
        let Summary { name, version, .. } = &plugin;
        let is_wanted: bool = wanted.iter().any(|(asked, range)| same(asked, name) && allows(range, version));
        if is_wanted && !installed.iter().any(|old| same(&old.plugin.name, name) && old.plugin.version >= *version) {
            say(format_args!(
                "passing over {name} {version}, which was taken back; `{name}@={version}` asks for it anyway"
            ));
        }
    }
}

/// Names the newest release of each wanted plugin, if that is too new for its range.
fn mention_newer(entries: &[Entry], installed: &[Installed], wanted: &[(String, VersionReq)]) {
    for (asked, range) in wanted {
        let offered = entries.iter().map(|entry| &entry.plugin).filter(|plugin| same(&plugin.name, asked));
        let newest = offered.filter(|plugin| plugin.version.pre.is_empty()).max_by_key(|plugin| &plugin.version);
        if let Some(Summary { name, version, .. }) = newest
            && !allows(range, version)
            && installed.iter().any(|old| same(&old.plugin.name, name) && old.plugin.version < *version)
        {
            say(format_args!("{name} {version} is newer, but outside {range}; `{name}@{version}` asks for it"));
        }
    }
}

fn remember(
    mut history: History,
    replaced: Vec<(&Summary, Vec<u8>)>,
    changes: &[(&Entry, Option<&Installed>)],
) -> Result<()> {
    changes.iter().for_each(|(entry, _)| history.note_installed(&entry.plugin));
    replaced.into_iter().try_for_each(|(plugin, bytes)| history.keep(plugin, &bytes))?;
    history.save()
}

pub fn run(options: &Options, is_update: bool) -> Result<()> {
    if is_update {
        options.into.must_exist()?;
    }
    let ((source, mut entries), installed) = (Source::open(&options.index)?, options.into.installed()?);
    let wanted: Vec<(String, VersionReq)> = wanted(options, &installed, &entries, is_update)?;
    let history: History = History::read(&options.into)?;
    pass_over(&mut entries, &history, &installed, &wanted);
    // Scripts compare the output with "nothing to do".
    if std::io::stdout().is_terminal() {
        mention_newer(&entries, &installed, &wanted);
    }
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
    let missing: Vec<&Path> =
        options.into.path.ancestors().take_while(|folder| *folder != "" && !folder.exists()).collect();
    std::fs::create_dir_all(&options.into.path)
        .with_context(|| format!("cannot make {}", options.into.path.display()))?;
    let read =
        |old: &'_ Installed| std::fs::read(&old.path).with_context(|| format!("cannot read {}", old.path.display()));
    let replaced =
        changes.iter().filter_map(|(_, old)| *old).map(|old| Ok((&old.plugin, read(old)?))).collect::<Result<_>>()?;
    fetch(options, &source, &changes)
        .inspect_err(|_| missing.iter().for_each(|folder| _ = std::fs::remove_dir(folder)))?;
    if let Err(error) = remember(history, replaced, &changes) {
        warn(format_args!("this cannot be rolled back: {error:#}"));
    }
    say(format_args!("installed in {}", options.into.path.display()));
    Ok(())
}
