//! `check`. With a host file, it loads the plugin once, and compares its permissions with those that the host knows.

use std::path::Path;

use anyhow::{Result, bail};
use event_plugin::guest::runtime::unknown;
use event_plugin::guest::{Kind, Method};
use event_plugin::{Level, Metadata, Package, read_text};

use super::server::Server;
use crate::check::{self, LUA, has_extension, is_rust, is_test, scripts};
use crate::host::{Choice, Host};
use crate::{say, warn};

/// Each permission that the host knows, and what a script writes when it needs that.
fn permissions(host: &Host) -> Vec<(String, Vec<String>)> {
    let call = |method: &str, name: &str| {
        let calls = ['"', '\''].map(|quote| format!(":{method}({quote}{name}{quote}"));
        (format!("{}:{name}", if method == "call" { "command" } else { method }), calls.to_vec())
    };
    let types = &host.file.types;
    let methods =
        types.named.iter().flat_map(|kind| if let Kind::Object(class) = kind { class.methods() } else { &[] });
    let needs = |method: &Method| Some((method.permission?.to_owned(), vec![format!(":{}(", method.name)]));
    let mut known: Vec<(String, Vec<String>)> = methods.filter_map(needs).collect();
    known.extend(types.events.iter().filter(|event| event.fireable).map(|event| call("fire", &event.name)));
    for command in &host.file.commands {
        known.push(call("call", &command.name));
        if !command.plugin.is_empty() {
            known.push(call("call", &format!("{}/{}", command.plugin, command.name)));
        }
    }
    known.push(("files".into(), Vec::new()));
    known
}

fn warn_of_unknown(plugin: &Metadata, known: &[(String, Vec<String>)]) {
    // The host file says nothing of other plugins' commands and events.
    let has_others: bool = !plugin.dependencies.is_empty() || !plugin.soft_dependencies.is_empty();
    for permission in &plugin.permissions {
        let may_be_anothers: bool =
            has_others && (permission.starts_with("command:") || permission.starts_with("fire:"));
        if !may_be_anothers && known.iter().all(|(name, _)| name != permission) {
            warn(format_args!(
                "nothing of the host's needs the {}",
                unknown("permission", permission, known.iter().map(|(name, _)| &**name))
            ));
        }
    }
}

/// The load runs no handler, so the calls in those are only looked for in the text.
fn warn_of_missing(source: &Path, plugin: &Metadata, known: &[(String, Vec<String>)]) -> Result<()> {
    let files = match source {
        _ if source.is_dir() && !is_rust(source, plugin) => scripts(source)?,
        _ => Vec::from_iter(has_extension(source, &LUA).then(|| source.to_owned())),
    };
    for file in files.iter().filter(|file| !is_test(file)) {
        for (number, line) in (1..).zip(read_text(file)?.lines()) {
            let code: &str = line.split("--").next().unwrap_or(line);
            let needed = known.iter().filter(|(_, calls)| calls.iter().any(|call| code.contains(call)));
            for (permission, _) in needed.filter(|(permission, _)| !plugin.permissions.contains(permission)) {
                warn(format_args!(
                    "{}:{number}: this seems to need the permission `{permission}`, which the plugin does not list",
                    file.display()
                ));
            }
        }
    }
    Ok(())
}

/// Fails if the plugin does not load, or has an error while it loads or unloads.
fn try_loading(host: &'static Host, source: &Path) -> Result<()> {
    let (package, known): (Package, _) = (host.open(source)?, permissions(host));
    warn_of_unknown(package.metadata(), &known);
    warn_of_missing(source, package.metadata(), &known)?;
    let mut server: Server = Server::new(host, &package)?;
    let loaded: Result<(), String> = server.load();
    server.shut_down();
    server.log.take(|level| level == Level::Warn).into_iter().for_each(warn);
    match loaded.err().into_iter().chain(server.log.take_errors()).next() {
        Some(error) => bail!("{}: {error}", package.metadata().name),
        None => Ok(()),
    }
}

pub fn check(plugin: &Path, choice: &Choice) -> Result<()> {
    let host: &Host = choice.read(plugin)?;
    let Metadata { name, version, .. } = check::files(plugin, host.source.is_some())?;
    let Some((path, _)) = &host.source else {
        say(format_args!("{name} {version} is in order"));
        return Ok(());
    };
    try_loading(host, plugin)?;
    say(format_args!("{name} {version} is in order, and loads on the host of {}", path.display()));
    Ok(())
}
