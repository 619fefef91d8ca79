//! Errors in the words and at the lines of a script.

use std::fmt::Display;

use event_plugin::PluginError;
use event_plugin::guest::GuestError;
use mlua::{Error, Lua, Table, Value as LuaValue};

/// What Luau puts before an error that it raises inside our own Lua code, which has no line numbers.
const PRELUDE_PLACE: &str = "prelude:0: ";
/// How many frames may lie between an error and the script.
const MAX_FRAMES: usize = 16;
/// How much of a thrown table is shown.
const SHOWN_ENTRIES: usize = 8;
const SHOWN_DEPTH: usize = 2;
const SHOWN_BYTES: usize = 4 << 10;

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

pub(crate) fn type_of(value: &LuaValue) -> &'static str {
    match value {
        LuaValue::Integer(_) => "number",
        LuaValue::LightUserData(_) => "an event",
        LuaValue::UserData(_) => "an object",
        other => other.type_name(),
    }
}

/// What to add to a refusal of this value.
pub(crate) fn hint(value: &LuaValue) -> &'static str {
    if value.is_function() { "; a method is called as `object:name()`" } else { "" }
}

/// The file and line that the script is at.
pub(crate) fn position(lua: &Lua) -> Option<(String, u32)> {
    (0..MAX_FRAMES).find_map(|level| {
        lua.inspect_stack(level, |frame| {
            let file: String = frame.source().source?.strip_prefix('@')?.to_owned();
            Some((file, u32::try_from(frame.current_line()?).ok()?))
        })?
    })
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
    let has_own_text = |table: &Table| {
        table.metatable().is_some_and(|meta| meta.raw_get("__tostring").is_ok_and(|own: LuaValue| !own.is_nil()))
    };
    match thrown {
        LuaValue::Error(error) => message(error),
        LuaValue::String(text) => String::from_utf8_lossy(&text.as_bytes()[..text.as_bytes().len().min(SHOWN_BYTES)])
            .replace(PRELUDE_PLACE, ""),
        LuaValue::Table(table) if has_own_text(table) => thrown.to_string().unwrap_or_else(|_| show(thrown, 0)),
        other => show(other, 0),
    }
}

/// The same, with the script's position unless it has one. It is called where the error was raised.
pub(crate) fn describe(lua: &Lua, thrown: &LuaValue) -> String {
    let text: String = text_of(thrown);
    if split_position(&text).is_some() { text } else { located(lua, text) }
}

fn show(value: &LuaValue, depth: usize) -> String {
    match value {
        LuaValue::Table(_) if depth == SHOWN_DEPTH => "{ .. }".into(),
        LuaValue::Table(table) => {
            let entry = |(key, value): (LuaValue, LuaValue)| match key {
                LuaValue::String(_) => format!("{} = {}", text_of(&key), show(&value, depth + 1)),
                _ => format!("[{}] = {}", show(&key, depth + 1), show(&value, depth + 1)),
            };
            let mut entries: Vec<String> = table.pairs().flatten().take(SHOWN_ENTRIES + 1).map(entry).collect();
            entries.sort();
            entries.iter_mut().skip(SHOWN_ENTRIES).for_each(|more| *more = "..".into());
            format!("{{ {} }}", entries.join(", "))
        }
        LuaValue::String(_) => format!("{:?}", text_of(value)),
        LuaValue::Nil | LuaValue::Boolean(_) | LuaValue::Integer(_) | LuaValue::Number(_) => {
            value.to_string().unwrap_or_default()
        }
        other => type_of(other).into(),
    }
}
