//! Named commands with JSON arguments and results.

use std::cell::Cell;
use std::fmt;
use std::sync::Arc;

use event_registry::Escaped;

use crate::manager::Inner;
use crate::text::unknown;

/// How deep commands may call commands.
const MAX_DEPTH: u8 = 16;

/// JSON text in and out, since a native plugin may have another `serde_json`.
pub(crate) type Command = Arc<dyn Fn(&str) -> Result<String, CommandError> + Send + Sync>;

/// A command that can be called.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CommandInfo {
    /// The plugin that offers it.
    pub plugin: String,
    /// Its name. `plugin/name` picks one among several of the same name.
    pub name: String,
    /// What it does.
    pub description: String,
}

/// Why a command gave no result. Each variant holds the message.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CommandError {
    /// No loaded plugin has the command.
    Unknown(String),
    /// Several loaded plugins have it.
    Ambiguous(String),
    /// The arguments do not fit.
    Arguments(String),
    /// It returned an error or panicked, or commands called each other more than 16 deep.
    Failed(String),
}

impl fmt::Display for CommandError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unknown(message) | Self::Ambiguous(message) => Escaped(message).fmt(f),
            Self::Arguments(message) => write!(f, "wrong arguments: {}", Escaped(message)),
            Self::Failed(message) => write!(f, "the command failed: {}", Escaped(message)),
        }
    }
}

impl std::error::Error for CommandError {}

/// Calls a command of either side with a value of this side's `serde_json`.
pub(crate) fn call_with(
    arguments: &serde_json::Value,
    call: impl FnOnce(&str) -> Result<String, CommandError>,
) -> Result<serde_json::Value, CommandError> {
    serde_json::from_str(&call(&arguments.to_string())?).map_err(|error| CommandError::Failed(error.to_string()))
}

impl Inner {
    pub fn commands(&self) -> Vec<(CommandInfo, Command)> {
        self.running().iter().flat_map(|resources| resources.commands()).collect()
    }

    pub fn call(&self, name: &str, arguments: &str) -> Result<String, CommandError> {
        thread_local!(static DEPTH: Cell<u8> = const { Cell::new(0) });
        let commands = self.commands();
        let (plugin, short) = name.split_once('/').map_or((None, name), |(plugin, short)| (Some(plugin), short));
        let found: Vec<_> = commands
            .iter()
            .filter(|(info, _)| info.name == short && plugin.is_none_or(|plugin| plugin == info.plugin))
            .collect();
        match found[..] {
            [] => Err(CommandError::Unknown(unknown(
                "command",
                name,
                commands.iter().map(|(info, _)| info.name.as_str()),
            ))),
            [_] if DEPTH.get() == MAX_DEPTH => {
                Err(CommandError::Failed(format!("commands call each other more than {MAX_DEPTH} deep")))
            }
            [(_, command)] => {
                DEPTH.set(DEPTH.get() + 1);
                let result = command(arguments);
                DEPTH.set(DEPTH.get() - 1);
                result
            }
            _ => {
                let names: Vec<String> = found.iter().map(|(info, _)| format!("`{}/{short}`", info.plugin)).collect();
                Err(CommandError::Ambiguous(format!("several plugins have this command; call {}", names.join(" or "))))
            }
        }
    }
}
