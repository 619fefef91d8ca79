//! The host that a plugin is written for, as its host file describes it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use event_lua::LuaLoader;
use event_plugin::__files::{inside, read_manifest, with_unpacked};
use event_plugin::guest::Limits;
use event_plugin::guest::runtime::{HostFile, LimitTable};
use event_plugin::{Loader, Metadata, Package, PluginError, PluginManager, read_text};
use event_registry::EventBus;
use event_wasm::WasmLoader;

use crate::check::{LUA, has_extension, is_rust};
use crate::pack::build;

/// The host file's name in a plugin's folder.
pub const FILE: &str = "host.json";

#[derive(clap::Args)]
pub struct Choice {
    /// The server's host file [default: host.json in the plugin's folder, if there is one]
    #[arg(long, value_name = "FILE")]
    host: Option<PathBuf>,
}

pub struct Host {
    pub file: HostFile,
    /// The file's path and its text. Without one, the host has only what every host has.
    pub source: Option<(PathBuf, String)>,
}

impl Choice {
    /// That of the plugin in `folder`. It lasts until the tool ends, as its events and classes do.
    pub fn read(&self, folder: &Path) -> Result<&'static Host> {
        let host: Host = match self.host.clone().or_else(|| Some(folder.join(FILE)).filter(|own| own.is_file())) {
            Some(path) => {
                let text: String = read_text(&path)?;
                Host { file: HostFile::parse(&path, &text)?, source: Some((path, text)) }
            }
            None => {
                let plain: String = PluginManager::builder(&EventBus::new()).build()?.host_file()?;
                let mut file: HostFile = HostFile::parse(FILE.as_ref(), &plain)?;
                file.limits.extend(["lua", "wasm"].map(|kind| (kind.into(), LimitTable::default())));
                Host { file, source: None }
            }
        };
        Ok(Box::leak(Box::new(host)))
    }
}

impl Host {
    fn open_file(&self, file: &Path, metadata: Option<Metadata>) -> Result<Package, PluginError> {
        let limits = |kind: &str| {
            let lacking = || PluginError::file(file, None, format_args!("the host has no loader for `.{kind}` files"));
            self.file.limits.get(kind).ok_or_else(lacking)
        };
        if has_extension(file, &LUA) {
            let table: &LimitTable = limits("lua")?;
            let own = |loader: LuaLoader, (name, own): (&String, &Limits)| loader.limits_for(name, *own);
            table.own.iter().fold(LuaLoader::new(table.general)?, own).open(file, metadata)
        } else {
            let name: &str = metadata.as_ref().map_or("", |metadata| &metadata.name);
            WasmLoader::new(limits("wasm")?.of(name))?.open(file, metadata)
        }
    }

    /// Opens a folder, a package or a Lua file as the host would. A plugin in Rust is built first.
    pub fn open(&self, plugin: &Path) -> Result<Package> {
        let main_of = |metadata: &Metadata| {
            metadata.main.clone().filter(|main| has_extension(main.as_ref(), &["lua", "luau", "wasm"]))
        };
        let in_folder = |folder: &Path| {
            let metadata: Metadata = read_manifest(folder)?;
            main_of(&metadata).map(|main| self.open_file(&inside(folder, &main)?, Some(metadata))).transpose()
        };
        let package: Option<Package> = if has_extension(plugin, &LUA) && !plugin.is_dir() {
            Some(self.open_file(plugin, None)?)
        } else if !plugin.is_dir() {
            with_unpacked(plugin, &[], in_folder)?
        } else if let metadata = read_manifest(plugin)?
            && is_rust(plugin, &metadata)
        {
            Some(self.open_file(&build(plugin)?, Some(metadata))?)
        } else {
            in_folder(plugin)?
        };
        package.context("only a Lua or a WebAssembly plugin can be loaded without its server")
    }
}
