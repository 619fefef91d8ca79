//! Finding plugins in a folder.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};

#[cfg(feature = "zip")]
use super::archive;
use super::manifest::{inside, with_main};
use super::near_miss;
use crate::base::config::DEFAULT_CONFIG;
use crate::base::error::PluginError;
use crate::base::files::{MANIFEST, extension, files_under, is_package};
use crate::base::metadata::{Metadata, check_name};
use crate::base::shield::guarded;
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
    /// If there are any, only packages that one of them has signed are opened.
    pub keys: Vec<String>,
}

impl Folder {
    fn loader(&self, file: &Path) -> Option<&dyn Loader> {
        self.loaders.iter().map(Box::as_ref).find(|loader| loader.extensions().contains(&extension(file).as_str()))
    }

    fn is_code(&self, file: &Path) -> bool {
        self.loader(file).is_some()
            || PLUGIN_EXTENSIONS.contains(&extension(file).as_str())
            || (cfg!(feature = "zip") && is_package(file))
    }

    /// Of a folder, that covers its modules: the files that the loader of its `main` takes.
    pub fn stamp(&self, source: &Path) -> Stamp {
        if !source.is_dir() {
            return stamp_of_files([source.to_owned()]);
        }
        let main: Option<PathBuf> = with_main(source).ok().map(|(_, main)| source.join(main));
        let extensions: &[&str] = main.as_ref().and_then(|main| self.loader(main)).map_or(&[], Loader::extensions);
        let files = [source.join(MANIFEST), source.join(DEFAULT_CONFIG)].into_iter().chain(main);
        stamp_of_files(files.chain(files_under(source, extensions).files))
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
        match source.is_dir() {
            #[cfg(feature = "zip")]
            false if is_package(source) && self.loader(source).is_none() => {
                archive::with_unpacked(source, &self.keys, |folder| self.open_folder(folder))
            }
            _ if !self.keys.is_empty() => Err(PluginError::file(source, None, "this host loads only signed packages")),
            true => self.open_folder(source),
            false => self.open_file(source, None),
        }
    }

    fn open_folder(&self, folder: &Path) -> Result<Package, PluginError> {
        let (metadata, main): (Metadata, String) = with_main(folder)?;
        self.open_file(&inside(folder, &main)?, Some(metadata))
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
