//! A host's plugin folder: what is in it, and putting packages there.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::check::{self, has_extension, name_in};
use crate::index::Summary;
use crate::pack::file_stem;
use crate::warn;

const LIBRARIES: [&str; 3] = ["so", "dll", "dylib"];

#[derive(clap::Args)]
pub struct Folder {
    /// The host's plugin folder
    #[arg(long = "into", default_value = "plugins", value_name = "FOLDER")]
    pub path: PathBuf,
}

pub struct Installed {
    pub plugin: Summary,
    pub path: PathBuf,
}

pub fn is_package(path: &Path) -> bool {
    path.is_file() && has_extension(path, &["zip"])
}

/// What a file or a folder says about its plugin.
pub fn read(path: &Path) -> Result<Summary> {
    ensure!(!has_extension(path, &LIBRARIES), "a native library tells its name only when it is run");
    Ok(check::metadata(path)?.into())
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

/// New packages, which a host does not see until they are put in place together.
pub struct Staging {
    folder: TempDir,
    moves: Vec<(PathBuf, PathBuf)>,
}

impl Staging {
    /// Adds a package in the place of `old`, or beside the others. Gives the path at which it can be checked.
    pub fn add(&mut self, name: &str, bytes: &[u8], old: Option<&Installed>) -> Result<&Path> {
        let new: PathBuf = self.folder.path().join(format!("{}.zip", file_stem(name)));
        let place: PathBuf = old.map_or_else(
            || self.folder.path().with_file_name(new.file_name().unwrap_or_default()),
            |old| old.path.clone(),
        );
        ensure!(old.is_some() || place.symlink_metadata().is_err(), "{} is in the way", place.display());
        std::fs::write(&new, bytes)?;
        std::fs::File::options().write(true).open(&new)?.sync_all()?;
        Ok(&self.moves.push_mut((new, place)).0)
    }

    /// Puts all in place, or none.
    pub fn finish(self) -> Result<()> {
        swap(&self.moves)
    }
}

impl Folder {
    pub fn must_exist(&self) -> Result<()> {
        ensure!(self.path.is_dir(), "there is no folder {}; name the plugin folder with `--into`", self.path.display());
        Ok(())
    }

    /// The files and folders that a host takes for plugins.
    pub fn entries(&self) -> Result<Vec<PathBuf>> {
        if !self.path.exists() {
            return Ok(Vec::new());
        }
        let entries = self.path.read_dir().with_context(|| format!("cannot read {}", self.path.display()))?;
        let mut paths: Vec<PathBuf> = entries.map(|entry| Ok(entry?.path())).collect::<Result<_>>()?;
        paths.retain(|path| {
            let is_code: bool = has_extension(path, &["zip", "lua", "luau"]) || has_extension(path, &LIBRARIES);
            !name_in(&self.path, path).starts_with('.') && (is_code || path.join("plugin.toml").is_file())
        });
        paths.sort();
        Ok(paths)
    }

    /// Those whose names can be read.
    pub fn installed(&self) -> Result<Vec<Installed>> {
        let mut installed: Vec<Installed> = Vec::new();
        for path in self.entries()?.into_iter().filter(|path| !has_extension(path, &LIBRARIES)) {
            match read(&path) {
                Ok(plugin) => installed.push(Installed { plugin, path }),
                Err(error) => warn(format_args!("passing over {error}")),
            }
        }
        Ok(installed)
    }

    pub fn staging(&self) -> Result<Staging> {
        // A host passes over a hidden folder.
        let folder = tempfile::Builder::new().prefix(".eventctl-").tempdir_in(&self.path);
        Ok(Staging {
            folder: folder.with_context(|| format!("cannot write in {}", self.path.display()))?,
            moves: Vec::new(),
        })
    }
}

#[test]
fn a_move_that_fails_undoes_those_before_it() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    ["a", "new-a", "new-b"].iter().for_each(|name| std::fs::write(path(name), name).unwrap());
    swap(&[(path("new-a"), path("a")), (path("new-b"), path("b")), (path("missing"), path("c"))]).unwrap_err();
    assert!(std::fs::read(path("a")).unwrap() == b"a" && !path("b").exists());
}
