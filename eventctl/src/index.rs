//! The index of a folder of packages.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use event_plugin::{Metadata, Version, VersionReq};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::check::{self, has_extension, name_in};
use crate::pack::replace;
use crate::resolve::same;

pub const FILE: &str = "index.json";
const FORMAT: u32 = 1;

/// What decides whether a plugin is installed.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Summary {
    pub name: String,
    pub version: Version,
    pub description: String,
    pub permissions: Vec<String>,
    pub dependencies: BTreeMap<String, VersionReq>,
    pub soft_dependencies: BTreeMap<String, VersionReq>,
    /// The platforms for which it has native code.
    pub native: Vec<String>,
}

impl From<Metadata> for Summary {
    fn from(
        Metadata { name, version, description, permissions, dependencies, soft_dependencies, native, main, .. }: Metadata,
    ) -> Self {
        let library: Option<String> = main.filter(|main| !has_extension(main.as_ref(), &["lua", "luau", "wasm"]));
        Self {
            name,
            version,
            description,
            permissions,
            dependencies,
            soft_dependencies,
            native: native.into_keys().chain(library).collect(),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Entry {
    #[serde(flatten)]
    pub plugin: Summary,
    /// Beside the index.
    pub file: String,
    pub size: u64,
    pub sha256: String,
}

#[derive(Serialize, Deserialize)]
struct Index<P> {
    format: u32,
    packages: P,
}

pub fn checksum(bytes: &[u8]) -> String {
    format!("{:x}", Sha256::digest(bytes))
}

pub fn parse(bytes: &[u8]) -> Result<Vec<Entry>> {
    let bytes: &[u8] = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    let Index { format, packages } =
        serde_json::from_slice::<Index<serde_json::Value>>(bytes).context("this is no index of plugins")?;
    ensure!(format == FORMAT, "it has format {format}, and this eventctl reads {FORMAT}; update eventctl");
    let entries: Vec<Entry> = serde_json::from_value(packages).context("the index is damaged")?;
    for Entry { plugin, file, .. } in &entries {
        Metadata::from_json(FILE.as_ref(), serde_json::json!({ "name": plugin.name, "version": "1" }))?;
        ensure!(!file.starts_with('.') && !file.contains(['/', '\\', ':']), "`{file}` is not a file beside the index");
    }
    Ok(entries)
}

pub fn write(folder: &Path) -> Result<()> {
    // Checking a component takes seconds, so a package that is in the index already is not checked again.
    let known: Vec<Entry> = std::fs::read(folder.join(FILE)).ok().and_then(|old| parse(&old).ok()).unwrap_or_default();
    let mut packages: BTreeMap<(String, Version), Entry> = BTreeMap::new();
    for entry in folder.read_dir().with_context(|| format!("cannot read {}", folder.display()))? {
        let path: PathBuf = entry?.path();
        let file: String = name_in(folder, &path);
        if has_extension(&path, &["zip"]) && !file.starts_with('.') {
            let (plugin, bytes): (Summary, Vec<u8>) = (check::metadata(&path)?.into(), std::fs::read(&path)?);
            let sha256: String = checksum(&bytes);
            if known.iter().all(|old| old.sha256 != sha256) {
                check::package(&path, &[])?;
                let Summary { name, version, .. } = &plugin;
                if known.iter().any(|old| same(&old.plugin.name, name) && old.plugin.version == *version) {
                    crate::warn(format_args!(
                        "{name} {version} has changed since it was indexed; raise its version, or `update` will not \
                         bring the change to those who have it"
                    ));
                }
            }
            let key: (String, Version) = (plugin.name.to_lowercase(), plugin.version.clone());
            if let Some(other) = packages.insert(key, Entry { plugin, file, size: bytes.len() as u64, sha256 }) {
                bail!(
                    "{} and {} are both {} {}; remove one",
                    path.display(),
                    other.file,
                    other.plugin.name,
                    other.plugin.version
                );
            }
        }
    }
    let packages: Vec<&Entry> = packages.values().collect();
    let text: String = serde_json::to_string_pretty(&Index { format: FORMAT, packages: &packages })? + "\n";
    replace(&folder.join(FILE), text.as_bytes(), |_| parse(text.as_bytes()).map(drop))?;
    crate::page::write(folder, &packages)?;
    crate::say(format_args!("packages in {}: {}", folder.join(FILE).display(), packages.len()));
    Ok(())
}
