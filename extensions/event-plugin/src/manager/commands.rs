//! What plugins ask of the manager: above all, finding the command that a name means.

use std::cell::Cell;
use std::sync::Arc;

use super::shared::Shared;
use crate::base::command::{Command, CommandError, CommandInfo};
use crate::base::lock;
use crate::base::log::Level;
use crate::base::metadata::Metadata;
use crate::base::text::unknown;
use crate::host::resources::{Resources, Supervisor};
use crate::plugin::host::Service;

/// How deep commands may call commands.
const MAX_DEPTH: u8 = 16;

fn one_deeper(call: impl FnOnce() -> Result<String, CommandError>) -> Result<String, CommandError> {
    thread_local!(static DEPTH: Cell<u8> = const { Cell::new(0) });
    if DEPTH.get() == MAX_DEPTH {
        return Err(CommandError::Failed(format!("commands call each other more than {MAX_DEPTH} deep")));
    }
    // No command unwinds.
    DEPTH.set(DEPTH.get() + 1);
    let result: Result<String, CommandError> = call();
    DEPTH.set(DEPTH.get() - 1);
    result
}

impl Shared {
    pub fn commands(&self) -> Vec<CommandInfo> {
        let own = self.settings.commands.iter().map(|(name, (description, _))| CommandInfo {
            plugin: String::new(),
            name: name.clone(),
            description: description.clone(),
        });
        let running: Vec<Arc<Resources>> = lock(&self.entries).running();
        own.chain(running.iter().flat_map(|plugin| plugin.commands())).collect()
    }

    /// The running plugins that offer the command `name`, and are called `plugin` if that is given.
    fn offers(&self, plugin: Option<&str>, name: &str) -> Vec<(Arc<Resources>, Command)> {
        let entries = lock(&self.entries);
        let running = entries.all.values().filter_map(|entry| Some(&entry.running.as_ref()?.resources));
        let named = running.filter(|resources| plugin.is_none_or(|plugin| plugin == resources.metadata.name));
        named.filter_map(|resources| resources.command(name).map(|command| (Arc::clone(resources), command))).collect()
    }
}

impl Supervisor for Shared {
    fn services(&self) -> Vec<Service> {
        let running: Vec<Arc<Resources>> = lock(&self.entries).running();
        self.settings.services.iter().cloned().chain(running.iter().flat_map(|plugin| plugin.own_services())).collect()
    }

    fn call(&self, caller: Option<&Metadata>, name: &str, arguments: &str) -> Result<String, CommandError> {
        if let Some((_, command)) = self.settings.commands.get(name) {
            return one_deeper(|| command(caller, arguments));
        }
        let (plugin, short) = name.split_once('/').map_or((None, name), |(plugin, short)| (Some(plugin), short));
        let mut offers: Vec<(Arc<Resources>, Command)> = self.offers(plugin, short);
        if offers.iter().any(|(plugin, _)| plugin.is_built_in) {
            offers.retain(|(plugin, _)| plugin.is_built_in);
        }
        match &offers[..] {
            [] => Err(CommandError::Unknown(unknown("command", name, self.commands().iter().map(|info| &*info.name)))),
            [(_, command)] => one_deeper(|| command(arguments)),
            _ => {
                let mut names: Vec<String> =
                    offers.iter().map(|(plugin, _)| format!("`{}/{short}`", plugin.metadata.name)).collect();
                names.sort();
                Err(CommandError::Ambiguous(format!("several plugins have this command; call {}", names.join(" or "))))
            }
        }
    }

    fn warn_if_hidden(&self, plugin: &Resources, command: &str) {
        let is_built_in = || self.offers(None, command).iter().any(|(other, _)| other.is_built_in);
        if self.settings.commands.contains_key(command) || (!plugin.is_built_in && is_built_in()) {
            let name: &str = &plugin.metadata.name;
            self.settings.log(
                name,
                Level::Warn,
                &format!("the host has a command `{command}` too, so this one is `{name}/{command}`"),
            );
        }
    }

    fn stop(self: Arc<Self>, plugin: Arc<Resources>, reason: String, restart: bool) {
        self.operate_urgently(async move |change| change.stop(&plugin, reason, restart).await);
    }
}
