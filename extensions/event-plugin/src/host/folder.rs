//! Finding plugins in a folder.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};

use super::near_miss;
use crate::base::config::DEFAULT_CONFIG;
use crate::base::error::PluginError;
use crate::base::files::{MANIFEST, extension, files_under};
use crate::base::metadata::{Metadata, check_name};
use crate::base::shield::guarded;
use crate::base::text::{parse_table, read_text};
use crate::plugin::package::{Loader, Package};

const MAX_PLUGINS: usize = 1_000;
const MAX_NEAR_MISSES: usize = 100;
/// Files that are surely meant as plugins, so that it is an error if no loader takes them.
const PLUGIN_EXTENSIONS: [&str; 6] = ["lua", "luau", "wasm", "so", "dylib", "dll"];

/// A hash of the names, sizes and times of some files, which changes when one of them does.
pub(crate) type Stamp = u64;

pub(crate) fn stamp_of_files(files: impl IntoIterator<Item = PathBuf>) -> Stamp {
    let mut hasher: DefaultHasher = DefaultHasher::new();
    for file in files {
        (file.metadata().ok().map(|file| (file.len(), file.modified().ok())), file).hash(&mut hasher);
    }
    hasher.finish()
}

/// What a look at the folder found.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct Scan {
    pub plugins: BTreeMap<PathBuf, Stamp>,
    /// A warning for each entry that is passed over, and was probably not meant to be.
    pub near_misses: Vec<PluginError>,
}

pub(crate) struct Folder {
    pub path: Option<PathBuf>,
    /// Where the plugins' data folders are.
    pub data: PathBuf,
    pub loaders: Vec<Box<dyn Loader>>,
}

/// A file of a plugin's folder. A link must not lead a stranger's manifest to the host's files, whose text an error
/// might then show.
fn inside(folder: &Path, name: &str) -> Result<PathBuf, PluginError> {
    let file: PathBuf = folder.join(name);
    let real = |path: &Path| path.canonicalize().map_err(|error| PluginError::file(&file, None, error));
    if !real(&file)?.starts_with(real(folder)?) {
        return Err(PluginError::file(&file, None, "this is a link to a file outside the plugin's folder"));
    }
    Ok(file)
}

/// A folder's metadata, and the name of its code's file.
fn manifest(folder: &Path) -> Result<(Metadata, String), PluginError> {
    let path: PathBuf = folder.join(MANIFEST);
    let metadata: Metadata = Metadata::parse(&path, &read_text(&path)?)?;
    let missing = || PluginError::file(&path, None, "the key `main`, which names the code's file, is missing");
    let main: String = metadata.main.clone().ok_or_else(missing)?;
    Ok((metadata, main))
}

impl Folder {
    fn loader(&self, file: &Path) -> Option<&dyn Loader> {
        self.loaders.iter().map(Box::as_ref).find(|loader| loader.extensions().contains(&extension(file).as_str()))
    }

    fn is_code(&self, file: &Path) -> bool {
        self.loader(file).is_some() || PLUGIN_EXTENSIONS.contains(&extension(file).as_str())
    }

    /// Of a folder, that covers its modules: the files that the loader of its `main` takes.
    pub fn stamp(&self, source: &Path) -> Stamp {
        if !source.is_dir() {
            return stamp_of_files([source.to_owned()]);
        }
        let main: Option<PathBuf> = manifest(source).ok().map(|(_, main)| source.join(main));
        let extensions: &[&str] = main.as_ref().and_then(|main| self.loader(main)).map_or(&[], Loader::extensions);
        let files = [source.join(MANIFEST), source.join(DEFAULT_CONFIG)].into_iter().chain(main);
        stamp_of_files(files.chain(files_under(source, extensions)))
    }

    /// Hidden files, such as editors leave, and files of other kinds are passed over.
    pub fn scan(&self) -> Result<Scan, PluginError> {
        let (Some(folder), mut scan) = (&self.path, Scan::default()) else { return Ok(Scan::default()) };
        let unreadable =
            |error| PluginError::file(folder, None, format_args!("the plugin folder cannot be read: {error}"));
        let data: Option<PathBuf> = self.data.canonicalize().ok();
        for entry in folder.read_dir().map_err(unreadable)? {
            let path: PathBuf = entry.map_err(unreadable)?.path();
            if path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b".")) {
                continue;
            } else if if path.is_dir() { path.join(MANIFEST).is_file() } else { path.is_file() && self.is_code(&path) }
            {
                scan.plugins.insert(path.clone(), self.stamp(&path));
            } else if scan.near_misses.len() < MAX_NEAR_MISSES && path.canonicalize().ok() != data {
                scan.near_misses.extend(near_miss::of_plugin(&path, &|file| self.is_code(file)));
            }
            if scan.plugins.len() > MAX_PLUGINS {
                return Err(PluginError::file(
                    folder,
                    None,
                    format_args!("the folder holds more than {MAX_PLUGINS} plugins"),
                ));
            }
        }
        Ok(scan)
    }

    pub fn open(&self, source: &Path) -> Result<Package, PluginError> {
        if !source.is_dir() {
            return self.open_file(source, None);
        }
        let (mut metadata, main) = manifest(source)?;
        if source.join(DEFAULT_CONFIG).exists() {
            let path: PathBuf = inside(source, DEFAULT_CONFIG)?;
            let text: String = read_text(&path)?;
            parse_table(&path, &text)?;
            if metadata.default_config.replace(text).is_some() {
                return Err(PluginError::file(&path, None, "plugin.toml has a `default-config` too; remove one"));
            }
        }
        self.open_file(&inside(source, &main)?, Some(metadata))
    }

    fn open_file(&self, file: &Path, metadata: Option<Metadata>) -> Result<Package, PluginError> {
        let wrong = |problem: String| PluginError::file(file, None, problem);
        let loader: &dyn Loader = self
            .loader(file)
            .ok_or_else(|| wrong(format!("this host has no loader for `.{}` files", extension(file))))?;
        let package: Package =
            guarded(|| loader.open(file, metadata)).map_err(|problem| wrong(format!("its loader {problem}")))??;
        check_name(&package.metadata.name).map_err(wrong)?;
        Ok(package)
    }
}
