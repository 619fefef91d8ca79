//! Named commands with JSON arguments and results.

use std::fmt;
use std::sync::Arc;

use event_registry::__private::WithCauses;
use event_registry::Escaped;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value as Json;
use serde_path_to_error::Segment;

use super::shield::guarded;
use super::text::explain;

/// In how many places of a command's arguments `{}` may stand for a list. Each takes another reading of them all.
const MAX_EMPTY_LISTS: usize = 256;

/// JSON text in and out, since a native plugin may have another `serde_json`.
pub(crate) type Command = Arc<dyn Fn(&str) -> Result<String, CommandError> + Send + Sync>;

/// A command that can be called.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CommandInfo {
    /// The plugin that offers it; empty for one of the host's own.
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
    arguments: &Json,
    call: impl FnOnce(&str) -> Result<String, CommandError>,
) -> Result<Json, CommandError> {
    serde_json::from_str(&call(&arguments.to_string())?).map_err(|error| CommandError::Failed(error.to_string()))
}

/// Calls a command whose arguments and result are typed.
pub(crate) fn call_typed<A: DeserializeOwned, R: Serialize>(
    arguments: &str,
    command: impl FnOnce(A) -> Result<R, Box<dyn std::error::Error + Send + Sync>>,
) -> Result<String, CommandError> {
    let call = || {
        let arguments: A = read_arguments(arguments).map_err(CommandError::Arguments)?;
        let result: R = command(arguments).map_err(|error| CommandError::Failed(WithCauses(&*error).to_string()))?;
        serde_json::to_string(&result).map_err(|error| CommandError::Failed(error.to_string()))
    };
    guarded(call).map_err(CommandError::Failed)?
}

/// Lua has one `{}` for an empty map and an empty list. So where `A` refuses it as a map, it is offered as a list.
fn read_arguments<A: DeserializeOwned>(text: &str) -> Result<A, String> {
    let (mut arguments, mut tries): (Json, usize) = (serde_json::from_str(text).map_err(|error| error.to_string())?, 0);
    loop {
        let error = match serde_path_to_error::deserialize(&arguments) {
            Ok(arguments) => return Ok(arguments),
            Err(error) => error,
        };
        let (path, message): (Vec<&Segment>, String) = (error.path().iter().collect(), error.inner().to_string());
        tries += 1;
        let wants_list: bool = message.starts_with("invalid type: map") && tries <= MAX_EMPTY_LISTS;
        if !(wants_list && make_empty_lists(&mut arguments, &path)) {
            return Err(explain(&message, error.path()));
        }
    }
}

/// Turns the empty maps at `path`, in all items of the lists along it, into lists. Says whether there was one.
fn make_empty_lists(json: &mut Json, path: &[&Segment]) -> bool {
    match (path, &mut *json) {
        ([], Json::Object(map)) if map.is_empty() => {
            *json = Json::Array(Vec::new());
            true
        }
        ([Segment::Seq { .. }, rest @ ..], Json::Array(items)) => {
            items.iter_mut().filter_map(|item| make_empty_lists(item, rest).then_some(())).count() > 0
        }
        ([Segment::Map { key } | Segment::Enum { variant: key }, rest @ ..], Json::Object(map)) => {
            map.get_mut(key).is_some_and(|item| make_empty_lists(item, rest))
        }
        _ => false,
    }
}
