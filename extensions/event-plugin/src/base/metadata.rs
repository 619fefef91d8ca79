//! What a plugin says about itself.

use std::collections::BTreeMap;
use std::path::{Component, Path};

use semver::{Version, VersionReq};
use serde::Deserialize;

use super::error::PluginError;
use super::text::{explain, parse_table, parse_toml};

const MAX_NAME: usize = 64;

/// What a plugin says about itself, in `plugin.toml` or under `[package.metadata.plugin]` in `Cargo.toml`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Metadata {
    /// `name` or `author:name`, in up to 64 ASCII letters, digits, `_` and `-`.
    pub name: String,
    /// Its own version.
    pub version: Version,
    /// The versions of the host's API that it works with; any, unless given.
    pub api: VersionReq,
    /// What it does.
    pub description: String,
    /// A name to show to people, if that differs from `name`.
    pub display_name: Option<String>,
    /// Who wrote it.
    pub authors: Vec<String>,
    /// Its licence, such as `MIT`.
    pub license: Option<String>,
    /// The permissions that it asks the host for.
    pub permissions: Vec<String>,
    /// The plugins that it cannot run without.
    pub dependencies: BTreeMap<String, VersionReq>,
    /// The plugins that load before it, and have to be in range, if they are installed.
    pub soft_dependencies: BTreeMap<String, VersionReq>,
    /// The plugins that load after it, if they are installed.
    pub load_before: Vec<String>,
    /// The file in the plugin's folder that holds its code.
    pub main: Option<String>,
    /// In place of `main`: a native library for each platform, which is named as `x86_64-linux` or `aarch64-macos`.
    pub native: BTreeMap<String, String>,
    /// The text that its `config.toml` starts with. It also gives the keys' types, and the values of missing keys.
    pub default_config: Option<String>,
}

/// What the macros take from a plugin's `Cargo.toml`.
#[doc(hidden)]
#[derive(Clone, Copy)]
pub struct Cargo {
    pub name: &'static str,
    pub version: &'static str,
    pub description: &'static str,
    pub manifest: &'static str,
}

#[derive(Deserialize, PartialEq, Eq, PartialOrd, Ord)]
#[serde(try_from = "String")]
struct Name(String);

pub(crate) fn check_name(name: &str) -> Result<(), String> {
    let is_word =
        |word: &str| !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '_' | '-'));
    if name.len() <= MAX_NAME && name.splitn(2, ':').all(is_word) {
        return Ok(());
    }
    Err(format!(
        "`{name}` is no plugin name; write `name` or `author:name`, in up to {MAX_NAME} letters, digits, `_` and `-`"
    ))
}

impl TryFrom<String> for Name {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        check_name(&name).map(|()| Self(name))
    }
}

#[derive(Deserialize)]
#[serde(try_from = "String")]
struct OwnVersion(Version);

impl TryFrom<String> for OwnVersion {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let (numbers, rest) = text.trim().split_at(text.trim().find(['-', '+']).unwrap_or(text.trim().len()));
        let zeros: String = ".0".repeat(2_usize.saturating_sub(numbers.matches('.').count()));
        let version = format!("{numbers}{zeros}{rest}").parse();
        version.map(Self).map_err(|_| format!("`{text}` is no version; write up to three numbers, such as \"1.2.0\""))
    }
}

#[derive(Deserialize)]
#[serde(try_from = "String")]
struct Main(String);

impl TryFrom<String> for Main {
    type Error = String;

    fn try_from(path: String) -> Result<Self, String> {
        let path = path.replace('\\', "/");
        let inside = Path::new(&path).components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir));
        if inside && !path.is_empty() {
            Ok(Self(path))
        } else {
            Err(format!("`{path}` is not a file inside the plugin's folder"))
        }
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
struct Manifest {
    name: Option<Name>,
    version: Option<OwnVersion>,
    api: VersionReq,
    description: Option<String>,
    display_name: Option<String>,
    authors: Vec<String>,
    #[serde(alias = "licence")]
    license: Option<String>,
    permissions: Vec<String>,
    dependencies: BTreeMap<Name, VersionReq>,
    soft_dependencies: BTreeMap<Name, VersionReq>,
    load_before: Vec<Name>,
    main: Option<Main>,
    native: BTreeMap<String, Main>,
    default_config: Option<String>,
}

impl Manifest {
    fn finish(self, path: &Path) -> Result<Metadata, PluginError> {
        let missing = |key: &str| PluginError::file(path, None, format_args!("the key `{key}` is missing"));
        let plain = |map: BTreeMap<Name, VersionReq>| map.into_iter().map(|(name, range)| (name.0, range)).collect();
        if let Some(Err(error)) =
            self.default_config.as_ref().map(|text| parse_table(Path::new("default-config"), text))
        {
            return Err(PluginError::file(path, None, format_args!("its default config is wrong: {error}")));
        }
        Ok(Metadata {
            name: self.name.ok_or_else(|| missing("name"))?.0,
            version: self.version.ok_or_else(|| missing("version"))?.0,
            api: self.api,
            description: self.description.unwrap_or_default(),
            display_name: self.display_name,
            authors: self.authors,
            license: self.license,
            permissions: self.permissions,
            dependencies: plain(self.dependencies),
            soft_dependencies: plain(self.soft_dependencies),
            load_before: self.load_before.into_iter().map(|name| name.0).collect(),
            main: self.main.map(|main| main.0),
            native: self.native.into_iter().map(|(platform, file)| (platform, file.0)).collect(),
            default_config: self.default_config,
        })
    }
}

impl Metadata {
    /// Reads the text of a `plugin.toml`.
    ///
    /// # Errors
    ///
    /// If a key is missing, unknown or has a wrong value.
    pub fn from_toml(text: &str) -> Result<Self, PluginError> {
        Self::parse(Path::new("plugin.toml"), text)
    }

    /// Reads the same keys from data that a [`Loader`](crate::Loader) found in the file at `path`.
    ///
    /// # Errors
    ///
    /// As for [`from_toml`](Self::from_toml).
    pub fn from_json(path: &Path, data: serde_json::Value) -> Result<Self, PluginError> {
        serde_path_to_error::deserialize::<_, Manifest>(data)
            .map_err(|error| PluginError::file(path, None, explain(&error.inner().to_string(), error.path())))?
            .finish(path)
    }

    pub(crate) fn parse(path: &Path, text: &str) -> Result<Self, PluginError> {
        parse_toml::<Manifest>(path, text)?.finish(path)
    }

    pub(crate) fn from_cargo(cargo: &Cargo) -> Result<Self, PluginError> {
        #[derive(Default, Deserialize)]
        #[serde(default)]
        struct Table {
            package: Option<Box<Table>>,
            metadata: Option<Box<Table>>,
            plugin: Option<Manifest>,
        }
        let path = Path::new(cargo.name).join("Cargo.toml");
        let wrong = |problem: String| PluginError::file(&path, None, problem);
        let root: Table = parse_toml(&path, cargo.manifest.trim_start_matches('\u{feff}'))?;
        let mut manifest = root.package.and_then(|package| package.metadata?.plugin).unwrap_or_default();
        manifest.name = Some(manifest.name.map_or_else(|| cargo.name.to_owned().try_into(), Ok).map_err(wrong)?);
        manifest.version =
            Some(manifest.version.map_or_else(|| cargo.version.to_owned().try_into(), Ok).map_err(wrong)?);
        manifest.description.get_or_insert_with(|| cargo.description.to_owned());
        manifest.finish(&path)
    }
}

/// Whether a range takes a version. `*` is meant as any version, though semver keeps pre-releases out of it.
pub fn allows(range: &VersionReq, version: &Version) -> bool {
    range.comparators.is_empty() || range.matches(version)
}

/// Names that differ only in case would share a data folder on some systems, so they count as one.
pub(crate) fn same_name(a: &str, b: &str) -> bool {
    a.eq_ignore_ascii_case(b)
}

/// A name has no dot or slash, and no `@`, so this is one folder, and no other plugin's.
pub fn folder_name(plugin: &str) -> String {
    plugin.to_ascii_lowercase().replace(':', "@")
}

pub(crate) fn check_command_name(name: &str) -> Result<(), &'static str> {
    if check_name(name).is_ok() && !name.contains(':') {
        Ok(())
    } else {
        Err("a command's name is up to 64 letters, digits, `_` and `-`")
    }
}
