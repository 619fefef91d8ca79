//! `check` and `verify`.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use event_lua::LuaLoader;
use event_plugin::__files::{Found, MAX_PACKAGE_BYTES, files_under, inside, read_manifest, with_unpacked};
use event_plugin::guest::Limits;
use event_plugin::{Loader, Metadata, PluginError, read_text};
use event_wasm::WasmLoader;

use crate::say;

pub const LUA: [&str; 2] = ["lua", "luau"];

#[derive(clap::Args)]
pub struct Trust {
    /// Requires the signature of this minisign public key, or of the key in this file. May be repeated
    #[arg(long = "key", value_name = "KEY")]
    keys: Vec<String>,
}

impl Trust {
    pub fn keys(&self) -> Result<Vec<String>> {
        let read = |key: &String| {
            if key.starts_with("RW") && !Path::new(key).exists() { Ok(key.clone()) } else { read_text(key.as_ref()) }
        };
        Ok(self.keys.iter().map(read).collect::<Result<_, _>>()?)
    }
}

pub fn has_extension(file: &Path, extensions: &[&str]) -> bool {
    file.extension().is_some_and(|own| extensions.iter().any(|extension| own.eq_ignore_ascii_case(extension)))
}

pub fn is_test(file: &Path) -> bool {
    has_extension(file.file_stem().unwrap_or_default().as_ref(), &["test"])
}

/// Whether its `main` is built by cargo.
pub fn is_rust(folder: &Path, metadata: &Metadata) -> bool {
    folder.join("Cargo.toml").is_file()
        && metadata.main.as_ref().is_some_and(|main| has_extension(main.as_ref(), &["wasm"]))
}

pub fn cargo(folder: &Path, subcommand: &str) -> Command {
    let mut command: Command = Command::new("cargo");
    command.current_dir(folder).arg(subcommand);
    command
}

pub fn run_cargo(folder: &Path, subcommand: &str) -> Result<()> {
    ensure!(cargo(folder, subcommand).status().context("cannot run cargo")?.success(), "`cargo {subcommand}` failed");
    Ok(())
}

/// A file's path inside its plugin's folder, with `/`.
pub fn name_in(folder: &Path, file: &Path) -> String {
    file.strip_prefix(folder).unwrap_or(file).iter().map(|step| step.to_string_lossy()).collect::<Vec<_>>().join("/")
}

/// Compiles a component as a host does. Its size is left aside, since each host has a limit of its own for that.
pub fn check_component(file: &Path, metadata: &Metadata) -> Result<(), PluginError> {
    let mut limits: Limits = Limits::default();
    limits.component = MAX_PACKAGE_BYTES as usize;
    WasmLoader::new(limits)?.open(file, Some(metadata.clone())).map(drop)
}

fn check_file(file: &Path, metadata: &Metadata) -> Result<(), PluginError> {
    if has_extension(file, &["wasm"]) {
        check_component(file, metadata)
    } else if !has_extension(file, &LUA) {
        Ok(())
    } else if let Err(mlua::Error::SyntaxError { message, .. }) = mlua::chunk::Compiler::new().compile(read_text(file)?)
    {
        let (line, problem) = message.trim_start_matches(':').split_once(": ").unwrap_or(("", &message));
        Err(PluginError::file(file, line.parse().ok(), problem))
    } else {
        Ok(())
    }
}

/// All of a folder's Lua files, or an error: none may be left out of a check or a package.
pub fn scripts(folder: &Path) -> Result<Vec<PathBuf>, PluginError> {
    let mut found: Found = files_under(folder, &LUA);
    // These hold an editor's types, and no code.
    found.files.retain(|file| !file.to_string_lossy().to_lowercase().ends_with(".d.luau"));
    found.cut_short.map_or(Ok(found.files), |why| Err(PluginError::file(folder, None, why)))
}

/// The names of the files with a plugin's code, once they have been checked. What cargo builds is left out.
pub fn code(folder: &Path, metadata: &Metadata) -> Result<Vec<String>, PluginError> {
    let main = metadata.main.iter().filter(|_| !is_rust(folder, metadata));
    let mut names: Vec<String> = main.chain(metadata.native.values()).cloned().collect();
    if names.iter().any(|name| has_extension(name.as_ref(), &LUA)) {
        names.extend(scripts(folder)?.iter().filter(|file| !is_test(file)).map(|file| name_in(folder, file)));
    }
    names.iter().try_for_each(|name| check_file(&inside(folder, name)?, metadata))?;
    Ok(names)
}

/// The metadata of a package whose signature, files and code are in order.
pub fn package(file: &Path, keys: &[String]) -> Result<Metadata, PluginError> {
    with_unpacked(file, keys, |folder| {
        read_manifest(folder).and_then(|metadata| code(folder, &metadata).map(|_| metadata))
    })
}

/// That of a package, a folder or a Lua file, without a check of the code. A Lua file's top level is run in the sandbox.
pub fn metadata(plugin: &Path) -> Result<Metadata, PluginError> {
    match plugin {
        _ if plugin.is_dir() => read_manifest(plugin),
        _ if has_extension(plugin, &LUA) => {
            Ok(LuaLoader::new(Limits::default())?.open(plugin, None)?.metadata().clone())
        }
        _ => with_unpacked(plugin, &[], read_manifest),
    }
}

/// The plugin's metadata, if its files are in order. With `will_build`, a plugin in Rust is not compiled here.
pub fn files(plugin: &Path, will_build: bool) -> Result<Metadata> {
    let metadata: Metadata = metadata(plugin)?;
    if plugin.is_dir() {
        code(plugin, &metadata)?;
        if is_rust(plugin, &metadata) && !will_build {
            run_cargo(plugin, "check")?;
        }
    } else if !has_extension(plugin, &LUA) {
        package(plugin, &[])?;
    }
    Ok(metadata)
}

pub fn verify(file: &Path, trust: &Trust) -> Result<()> {
    let Metadata { name, version, permissions, .. } = package(file, &trust.keys()?)?;
    let signed: &str =
        if trust.keys.is_empty() { "; no signature was checked" } else { ", and signed by a trusted key" };
    say(format_args!("{name} {version} is whole{signed}; permissions: {}", list(&permissions)));
    Ok(())
}

pub fn list(permissions: &[String]) -> String {
    if permissions.is_empty() { "none".into() } else { permissions.join(", ") }
}
