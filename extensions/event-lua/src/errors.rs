//! Errors in the words and at the lines of a script.

use std::fmt::Display;

use event_plugin::PluginError;
use event_plugin::guest::GuestError;
use mlua::{Error, Lua, Value as LuaValue};

use crate::show::show;

/// What Luau puts before an error that it raises inside our own Lua code, which has no line numbers.
const PRELUDE_PLACE: &str = "prelude:0: ";
/// How many frames are looked at, and how many of the script's among them an error names.
const MAX_FRAMES: usize = 64;
const MAX_CALLERS: usize = 8;
const THROWN_BYTES: usize = 4 << 10;
pub(crate) const NO_MEMORY: &str = "not enough memory";

/// Why a call from a script failed: the script's mistake, which gets its position, or an error of the VM.
pub(crate) enum Problem {
    Script(String),
    Vm(Error),
}

impl Problem {
    /// Raises it at the script's current line.
    pub fn raise(self, lua: &Lua) -> Error {
        match self {
            Self::Script(text) => fail(lua, text),
            Self::Vm(error) => error,
        }
    }
}

impl From<String> for Problem {
    fn from(text: String) -> Self {
        Self::Script(text)
    }
}

impl From<GuestError> for Problem {
    fn from(error: GuestError) -> Self {
        Self::Script(error.to_string())
    }
}

impl From<PluginError> for Problem {
    fn from(error: PluginError) -> Self {
        Self::Script(error.to_string())
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        Self::Vm(error)
    }
}

/// What to add to a refusal of this value.
pub(crate) fn hint(value: &LuaValue) -> &'static str {
    if value.is_function() { "; a method is called as `object:name()`" } else { "" }
}

/// The file and line of each of the script's calls that are under way, the innermost first.
fn calls(lua: &Lua) -> impl Iterator<Item = (String, u32)> {
    let place = |level: usize| {
        lua.inspect_stack(level, |frame| {
            let file: String = frame.source().source?.strip_prefix('@')?.to_owned();
            Some((file, u32::try_from(frame.current_line()?).ok()?))
        })
    };
    (0..MAX_FRAMES).map_while(place).flatten()
}

/// The file and line that the script is at.
pub(crate) fn position(lua: &Lua) -> Option<(String, u32)> {
    calls(lua).next()
}

fn located(lua: &Lua, problem: impl Display) -> String {
    position(lua).map_or_else(|| problem.to_string(), |(file, line)| format!("{file}:{line}: {problem}"))
}

/// An error at the script's current line.
pub(crate) fn fail(lua: &Lua, problem: impl Display) -> Error {
    Error::RuntimeError(located(lua, problem))
}

/// The file, the line and the rest of a message that starts with a script's position.
pub(crate) fn split_position(message: &str) -> Option<(&str, usize, &str)> {
    let (place, rest) = message.split_once(": ")?;
    let (file, line) = place.rsplit_once(':').filter(|(file, _)| file.to_ascii_lowercase().contains(".lua"))?;
    Some((file, line.parse().ok()?, rest))
}

/// An error's own text, without the stack trace.
pub(crate) fn message(error: &Error) -> String {
    match error {
        Error::CallbackError { cause, .. } | Error::WithContext { cause, .. } => message(cause),
        Error::RuntimeError(text) | Error::MemoryError(text) | Error::SyntaxError { message: text, .. } => {
            text.split_once("\nstack traceback:").map_or(&**text, |(text, _)| text).replace(PRELUDE_PLACE, "")
        }
        other => other.to_string(),
    }
}

/// The text of whatever was thrown.
pub(crate) fn text_of(thrown: &LuaValue) -> String {
    match thrown {
        LuaValue::Error(error) => message(error),
        other => show(other, THROWN_BYTES).replace(PRELUDE_PLACE, ""),
    }
}

/// The same, with the script's position unless it has one, and the calls that led there. It is called where the error
/// was raised.
pub(crate) fn describe(lua: &Lua, thrown: &LuaValue) -> String {
    let text: String = text_of(thrown);
    let text: String = if split_position(&text).is_some() { text } else { located(lua, text) };
    let mut places: Vec<String> = calls(lua).map(|(file, line)| format!("{file}:{line}")).collect();
    // A function that calls itself, and calls on one line, are named once.
    places.dedup();
    // With `error(.., 2)`, the text begins with the place of a caller.
    let named: usize = places.iter().position(|place| text.starts_with(&format!("{place}: "))).unwrap_or(0);
    let mut callers: Vec<String> = places.into_iter().skip(named + 1).take(MAX_CALLERS + 1).collect();
    if let Some(more) = callers.get_mut(MAX_CALLERS) {
        *more = "further lines".into();
    }
    if callers.is_empty() || text.ends_with(NO_MEMORY) {
        return text;
    }
    format!("{text} (called from {})", callers.join(", from "))
}
