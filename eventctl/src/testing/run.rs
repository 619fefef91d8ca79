//! `test`.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use anyhow::{Result, bail};
use event_lua::__tool::TestFile;
use event_lua::LuaLoader;
use event_plugin::__files::read_manifest;
use event_plugin::guest::runtime::lock;
use event_plugin::guest::{Limits, Value};
use event_plugin::{Level, Loader, Metadata, Package, PluginManager, PluginState};
use event_registry::EventBus;

use super::methods::call_method;
use super::server::{Line, Server};
use crate::check::{LUA, has_extension, is_rust, is_test, name_in, run_cargo, scripts};
use crate::host::{Choice, Host};
use crate::{say, warn};

/// How much of the plugin's log a failed test shows.
const SHOWN_LINES: usize = 20;

/// Runs a test file that has a `load`, as a plugin in the place of the real one. It passes if it loads.
fn load_in_place(folder: &Path, file: &Path, mut metadata: Metadata) -> Result<bool> {
    (metadata.main, metadata.dependencies, metadata.api) =
        (Some(name_in(folder, file)), Default::default(), Default::default());
    let (name, data) = (metadata.name.clone(), tempfile::tempdir()?);
    let package: Package = LuaLoader::new(Limits::default())?.open(file, Some(metadata))?;
    let builder = PluginManager::builder(&EventBus::new()).package(package).data_folder(data.path());
    let plugins: PluginManager = builder.grant(|_, _| true).build()?;
    pollster::block_on(plugins.load_all())?;
    let state: PluginState = plugins.state(&name)?;
    pollster::block_on(plugins.shutdown());
    Ok(state == PluginState::Loaded)
}

/// Runs one test on a new server. If it fails, this gives the lines that say why.
fn run_one(host: &'static Host, package: &Package, file: &TestFile, name: &str) -> Result<Vec<String>> {
    let server: Arc<Mutex<Server>> = Arc::new(Mutex::new(Server::new(host, package)?));
    let used: Arc<Mutex<Server>> = Arc::clone(&server);
    let call = move |method: &str, arguments: Vec<Value>| {
        // On the test's thread, the plugin would count as called by a guest, and so have other limits.
        let called =
            std::thread::scope(|scope| scope.spawn(|| call_method(&mut lock(&used), method, arguments)).join());
        called.unwrap_or_else(|_| Err("eventctl has panicked".into()))
    };
    let result = file.run(name, call, |line| say(line));
    let mut server = lock(&server);
    server.shut_down();
    let mut why: Vec<String> = match (result, server.log.take_errors().first()) {
        (Err(error), _) => vec![error.to_string()],
        (Ok(()), Some(_)) => {
            vec!["the plugin had errors; if the test expects them, take them with `host:errors()`".into()]
        }
        (Ok(()), None) => return Ok(Vec::new()),
    };
    let log = lock(&server.log.0);
    let shown =
        |Line { level, text, .. }: &Line| format!("{}: {text}", if *level == Level::Error { "error" } else { "log" });
    why.extend(log[log.len().saturating_sub(SHOWN_LINES)..].iter().map(shown));
    Ok(why)
}

/// Whether it is named as other test tools would have it, such as `shop_test.lua` or `shop.spec.lua`.
fn looks_like_test(file: &Path) -> bool {
    let stem: String = file.file_stem().unwrap_or_default().to_string_lossy().to_lowercase();
    stem.split(['_', '-', '.']).any(|word| matches!(word, "test" | "tests" | "spec"))
}

/// A Rust plugin's folder has cargo's many files, so only the folder itself and `tests` are searched there.
fn test_files(folder: &Path, is_rust: bool) -> Result<Vec<PathBuf>> {
    let mut files: Vec<PathBuf> = scripts(&if is_rust { folder.join("tests") } else { folder.into() })?;
    if is_rust {
        files.extend(folder.read_dir()?.flatten().map(|entry| entry.path()).filter(|file| has_extension(file, &LUA)));
    }
    for file in files.iter().filter(|file| looks_like_test(file) && !is_test(file)) {
        warn(format_args!(
            "{} is not run, and would be packed; a test's name ends with `.test.lua`",
            name_in(folder, file)
        ));
    }
    files.retain(|file| is_test(file));
    files.sort();
    Ok(files)
}

pub fn test(folder: &Path, choice: &Choice) -> Result<()> {
    let (metadata, host): (Metadata, &Host) = (read_manifest(folder)?, choice.read(folder)?);
    let is_rust: bool = is_rust(folder, &metadata);
    let files: Vec<PathBuf> = test_files(folder, is_rust)?;
    if is_rust {
        run_cargo(folder, "test")?;
    } else if files.is_empty() {
        bail!("{} has no file named `*.test.lua`", folder.display());
    }
    let (mut package, mut passed): (Option<Package>, Vec<bool>) = Default::default();
    for path in &files {
        let (shown, first): (String, usize) = (name_in(folder, path), passed.len());
        let file: TestFile = TestFile::read(path, &shown)?;
        let failed = |title: &str, why: &[String]| {
            say(format_args!("FAILED {title}"));
            why.iter().for_each(|line| say(format_args!("    {line}")));
            false
        };
        match file.names() {
            Err(error) => passed.push(failed(&shown, &[error.to_string()])),
            Ok(None) => passed.push(load_in_place(folder, path, metadata.clone())? || failed(&shown, &[])),
            Ok(Some(names)) => {
                let package: &Package = match &mut package {
                    Some(package) => package,
                    empty => empty.insert(host.open(folder)?),
                };
                for name in names {
                    let why: Vec<String> = run_one(host, package, &file, &name)?;
                    passed.push(why.is_empty() || failed(&format!("{shown}: {name}"), &why));
                }
            }
        }
        if !passed[first..].contains(&false) {
            say(format_args!("ok {shown}"));
        }
    }
    let hint: &str = if host.source.is_none() && package.is_some() {
        "; they ran without a host file, which `--host` names"
    } else {
        ""
    };
    match passed.iter().filter(|passed| !**passed).count() {
        0 => Ok(()),
        failed => bail!("{failed} of {} tests failed{hint}", passed.len()),
    }
}
