//! Finding plugins in a folder.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::builder::Settings;
use crate::shield::guarded;
use crate::{Metadata, Package, PluginError, read_text};

const MANIFEST: &str = "plugin.toml";
const MAX_PLUGINS: usize = 1_000;
/// Files that are surely meant as plugins, so that it is an error if no loader takes them.
const PLUGIN_EXTENSIONS: [&str; 6] = ["lua", "luau", "wasm", "so", "dylib", "dll"];

/// Turns files of one kind into plugins.
pub trait Loader: Send + Sync + 'static {
    /// The file extensions that it takes, in lower case and without the dot.
    fn extensions(&self) -> &[&str];

    /// Reads a plugin's file, on a thread that may block. The package must not need the file any more.
    ///
    /// `manifest` is the `plugin.toml` that named the file as its `main`; a single file brings its own metadata.
    ///
    /// # Errors
    ///
    /// If the file is no plugin that this host can run.
    fn open(&self, file: &Path, manifest: Option<Metadata>) -> Result<Package, PluginError>;
}

/// The size and time of a plugin's files, which change when it is replaced.
pub(crate) type Stamp = [Option<(u64, Option<SystemTime>)>; 2];

fn extension(file: &Path) -> String {
    file.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

fn manifest(folder: &Path) -> Result<(Metadata, PathBuf), PluginError> {
    let path = folder.join(MANIFEST);
    let metadata = Metadata::parse(&path, &read_text(&path)?)?;
    let main = metadata
        .main
        .as_ref()
        .ok_or_else(|| PluginError::file(&path, None, "the key `main`, which names the code's file, is missing"))?;
    let main = folder.join(main);
    Ok((metadata, main))
}

pub(crate) fn stamp(source: &Path) -> Stamp {
    let of = |file: &Path| file.metadata().ok().map(|file| (file.len(), file.modified().ok()));
    if source.is_dir() {
        [of(&source.join(MANIFEST)), manifest(source).ok().and_then(|(_, main)| of(&main))]
    } else {
        [of(source), None]
    }
}

impl Settings {
    fn loader(&self, file: &Path) -> Option<&dyn Loader> {
        self.loaders.iter().map(Box::as_ref).find(|loader| loader.extensions().contains(&extension(file).as_str()))
    }

    /// The folder's plugins. Hidden files, such as editors leave, and files of other kinds are passed over.
    pub fn scan(&self) -> Result<BTreeMap<PathBuf, Stamp>, PluginError> {
        let Some(folder) = &self.folder else { return Ok(BTreeMap::new()) };
        let unreadable =
            |error| PluginError::file(folder, None, format_args!("the plugin folder cannot be read: {error}"));
        let mut found = BTreeMap::new();
        for entry in folder.read_dir().map_err(unreadable)? {
            let entry = entry.map_err(unreadable)?;
            let path = entry.path();
            let is_plugin = if path.is_dir() {
                path.join(MANIFEST).is_file()
            } else {
                path.is_file()
                    && (self.loader(&path).is_some() || PLUGIN_EXTENSIONS.contains(&extension(&path).as_str()))
            };
            if is_plugin && !entry.file_name().as_encoded_bytes().starts_with(b".") {
                found.insert(path.clone(), stamp(&path));
            }
            if found.len() > MAX_PLUGINS {
                return Err(PluginError::file(
                    folder,
                    None,
                    format_args!("the folder holds more than {MAX_PLUGINS} plugins"),
                ));
            }
        }
        Ok(found)
    }

    pub fn open(&self, source: &Path) -> Result<Package, PluginError> {
        let (metadata, file) = match source.is_dir() {
            true => manifest(source).map(|(metadata, main)| (Some(metadata), main))?,
            false => (None, source.to_owned()),
        };
        let wrong = |problem: String| PluginError::file(&file, None, problem);
        // A link must not lead a stranger's manifest to the host's files, whose text an error might then show.
        let real = |path: &Path| path.canonicalize().map_err(|error| wrong(error.to_string()));
        if metadata.is_some() && !real(&file)?.starts_with(real(source)?) {
            return Err(wrong("this is a link to a file outside the plugin's folder".into()));
        }
        let loader = self
            .loader(&file)
            .ok_or_else(|| wrong(format!("this host has no loader for `.{}` files", extension(&file))))?;
        let package =
            guarded(|| loader.open(&file, metadata)).map_err(|problem| wrong(format!("its loader {problem}")))??;
        crate::metadata::check_name(&package.metadata.name).map_err(wrong)?;
        Ok(package)
    }
}
