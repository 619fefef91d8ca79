//! What a plugin's folder says about its plugin.

use std::env::consts::{ARCH, OS};
use std::path::{Path, PathBuf};

use crate::base::config::DEFAULT_CONFIG;
use crate::base::error::PluginError;
use crate::base::files::MANIFEST;
use crate::base::metadata::Metadata;
use crate::base::text::{parse_table, read_text};

/// A file of a plugin's folder. A link must not lead a stranger's manifest to the host's files, whose text an error
/// might then show.
pub fn inside(folder: &Path, name: &str) -> Result<PathBuf, PluginError> {
    let file: PathBuf = folder.join(name);
    let real = |path: &Path| path.canonicalize().map_err(|error| PluginError::file(&file, None, error));
    if !real(&file)?.starts_with(real(folder)?) {
        return Err(PluginError::file(&file, None, "this is a link to a file outside the plugin's folder"));
    }
    Ok(file)
}

/// A folder's metadata, with its default config.
pub fn read_manifest(folder: &Path) -> Result<Metadata, PluginError> {
    if folder.is_file() {
        return Err(PluginError::file(
            folder,
            None,
            "this is a file; name a plugin's folder, with a plugin.toml in it",
        ));
    }
    let path: PathBuf = folder.join(MANIFEST);
    let mut metadata: Metadata = Metadata::parse(&path, &read_text(&path)?)?;
    if metadata.main.is_none() && metadata.native.is_empty() {
        return Err(PluginError::file(&path, None, "the key `main`, which names the code's file, is missing"));
    } else if folder.join(DEFAULT_CONFIG).exists() {
        let path: PathBuf = inside(folder, DEFAULT_CONFIG)?;
        let text: String = read_text(&path)?;
        parse_table(&path, &text)?;
        if metadata.default_config.replace(text).is_some() {
            return Err(PluginError::file(&path, None, "plugin.toml has a `default-config` too; remove one"));
        }
    }
    Ok(metadata)
}

/// The same, with the name of the code's file for this platform.
pub(super) fn with_main(folder: &Path) -> Result<(Metadata, String), PluginError> {
    let (metadata, platform): (Metadata, String) = (read_manifest(folder)?, format!("{ARCH}-{OS}"));
    let Some(main) = metadata.native.get(&platform).or(metadata.main.as_ref()).cloned() else {
        let others: String = metadata.native.keys().cloned().collect::<Vec<_>>().join("`, `");
        let problem: String = format!("it has no library for this host's platform, `{platform}`, only for `{others}`");
        return Err(PluginError::file(&folder.join(MANIFEST), None, problem));
    };
    Ok((metadata, main))
}
