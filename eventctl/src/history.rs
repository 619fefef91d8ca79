//! The versions that eventctl has replaced or removed. For the plugin folder `plugins`, they lie beside it in
//! `plugins.history`, where no host looks.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use event_plugin::Version;
use serde::{Deserialize, Serialize};

use crate::folder::Folder;
use crate::index::Summary;
use crate::pack::{file_stem, replace};

const FILE: &str = "history.json";
const FORMAT: u32 = 1;
/// How many earlier versions of one plugin are kept.
const KEPT: usize = 3;

#[derive(Default, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Past {
    /// The last is the one that a rollback brings back.
    pub earlier: Vec<Version>,
    pub taken_back: BTreeSet<Version>,
}

#[derive(Serialize, Deserialize)]
struct File<P> {
    format: u32,
    plugins: P,
}

pub struct History {
    folder: PathBuf,
    /// By name in lower case.
    plugins: BTreeMap<String, Past>,
    /// The packages that are deleted once the file no longer names them.
    outdated: Vec<PathBuf>,
}

fn parse(bytes: &[u8]) -> Result<BTreeMap<String, Past>> {
    let File { format, plugins } = serde_json::from_slice::<File<serde_json::Value>>(bytes)?;
    ensure!(format == FORMAT, "it has format {format}, and this eventctl reads {FORMAT}; update eventctl");
    Ok(serde_json::from_value(plugins)?)
}

impl History {
    pub fn read(plugins: &Folder) -> Result<Self> {
        let whole: PathBuf = plugins.path.canonicalize().or_else(|_| std::path::absolute(&plugins.path))?;
        let folder: PathBuf = whole.with_added_extension("history");
        let plugins = match std::fs::read(folder.join(FILE)) {
            Err(error) if matches!(error.kind(), std::io::ErrorKind::NotFound | std::io::ErrorKind::NotADirectory) => {
                Ok(BTreeMap::new())
            }
            read => read.map_err(Into::into).and_then(|bytes| parse(&bytes)),
        };
        let unreadable =
            || format!("cannot read {}; without that file, nothing can be rolled back", folder.join(FILE).display());
        Ok(Self { plugins: plugins.with_context(unreadable)?, folder, outdated: Vec::new() })
    }

    pub fn of(&self, name: &str) -> Option<&Past> {
        self.plugins.get(&name.to_ascii_lowercase())
    }

    fn of_mut(&mut self, name: &str) -> &mut Past {
        self.plugins.entry(name.to_ascii_lowercase()).or_default()
    }

    pub fn was_taken_back(&self, plugin: &Summary) -> bool {
        self.of(&plugin.name).is_some_and(|past| past.taken_back.contains(&plugin.version))
    }

    pub fn package(&self, name: &str, version: &Version) -> PathBuf {
        self.folder.join(format!("{}-{version}.zip", file_stem(&name.to_ascii_lowercase())))
    }

    /// Keeps a copy of a package that is replaced or removed.
    pub fn keep(&mut self, plugin: &Summary, bytes: &[u8]) -> Result<()> {
        replace(&self.package(&plugin.name, &plugin.version), bytes, |_| Ok(()))?;
        let earlier: &mut Vec<Version> = &mut self.of_mut(&plugin.name).earlier;
        earlier.retain(|version| *version != plugin.version);
        earlier.push(plugin.version.clone());
        for version in earlier.drain(..earlier.len().saturating_sub(KEPT)).collect::<Vec<_>>() {
            self.outdated.push(self.package(&plugin.name, &version));
        }
        Ok(())
    }

    /// Notes that this version is the installed one now, so it is neither an earlier one nor taken back.
    pub fn note_installed(&mut self, plugin: &Summary) {
        if let Some(past) = self.plugins.get_mut(&plugin.name.to_ascii_lowercase()) {
            past.earlier.retain(|version| *version != plugin.version);
            past.taken_back.remove(&plugin.version);
            self.outdated.push(self.package(&plugin.name, &plugin.version));
        }
    }

    pub fn note_taken_back(&mut self, plugin: &Summary) {
        self.of_mut(&plugin.name).taken_back.insert(plugin.version.clone());
    }

    /// Moves a plugin that is no package into a new folder, where it stays for good: it may be the only copy of its source.
    pub fn shelve(&self, plugin: &Path) -> Result<PathBuf> {
        let moved = || -> Result<PathBuf> {
            std::fs::create_dir_all(&self.folder)?;
            let shelf = tempfile::Builder::new().prefix("removed-").tempdir_in(&self.folder)?;
            let place: PathBuf = shelf.path().join(plugin.file_name().unwrap_or_default());
            std::fs::rename(plugin, &place)?;
            let _kept: PathBuf = shelf.keep();
            Ok(place)
        };
        moved().with_context(|| format!("cannot move {} into {}", plugin.display(), self.folder.display()))
    }

    pub fn save(&self) -> Result<()> {
        if self.plugins.is_empty() {
            return Ok(());
        }
        let text: String = serde_json::to_string_pretty(&File { format: FORMAT, plugins: &self.plugins })? + "\n";
        replace(&self.folder.join(FILE), text.as_bytes(), |_| Ok(()))?;
        self.outdated.iter().for_each(|package| _ = std::fs::remove_file(package));
        Ok(())
    }
}
