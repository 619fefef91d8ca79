//! The host's log.

use std::fmt;

use event_registry::Escaped;

pub(crate) const MAX_MESSAGE: usize = 8 << 10;

/// How much a log message matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Level {
    /// For the plugin's author.
    Debug,
    /// For the server's owner.
    Info,
    /// Something may be wrong.
    Warn,
    /// Something is wrong.
    Error,
}

/// A message from a plugin, or from the manager about one. It displays as one line, with control characters escaped.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct LogRecord<'a> {
    /// The plugin's name.
    pub plugin: &'a str,
    /// How much it matters.
    pub level: Level,
    /// The text, cut off at 8 KiB.
    pub message: &'a str,
}

impl<'a> LogRecord<'a> {
    pub(crate) fn new(plugin: &'a str, level: Level, message: &'a str) -> Self {
        Self { plugin, level, message: &message[..message.floor_char_boundary(MAX_MESSAGE)] }
    }
}

impl fmt::Display for LogRecord<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let level = ["debug", "info", "warning", "error"][self.level as usize];
        write!(f, "[{}] {level}: {}", Escaped(self.plugin), Escaped(self.message))
    }
}
