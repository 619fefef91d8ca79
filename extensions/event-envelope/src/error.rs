//! Why an event could not be packed or unpacked.

use std::fmt;

use event_registry::Escaped;

/// Why an event could not be packed or unpacked. It displays as one line.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EnvelopeError {
    /// This is not 1 to 64 ASCII letters, digits, `_` and `-`, as the name of a node, group or cursor must be, and each
    /// part of a topic's.
    BadName(String),
    /// No attribute of this name can be set.
    BadAttribute(String),
    /// The event of this name cannot be written as JSON, for this reason.
    Encode(String, String),
    /// The bytes are not a CloudEvent in JSON, for this reason.
    Malformed(String),
    /// The envelope has this format version, which is newer than this program's.
    NewerFormat(u32),
    /// No type was given for the event of this name.
    UnknownType(String),
    /// The event of this name has the first version, and its type the second, with no way from one to the other.
    Version(String, u32, u32),
    /// The payload of the event of this name does not fit its type, or its upgrade failed, for this reason.
    Payload(String, String),
    /// The event of this name is fired with state of this type, which was not given.
    NeedsState(String, &'static str),
}

impl fmt::Display for EnvelopeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = match self {
            Self::BadName(name) => format!("`{name}` has to be 1 to 64 letters, digits, `_` and `-`"),
            Self::BadAttribute(name) => format!(
                "`{name}` cannot be set: an attribute's name is 1 to 64 lower-case letters and digits, and none that the envelope has a field for"
            ),
            Self::Encode(name, problem) => format!("`{name}` cannot be written as JSON: {problem}"),
            Self::Malformed(problem) => format!("this is no CloudEvent in JSON: {problem}"),
            Self::NewerFormat(version) => format!(
                "the envelope has format {version}, and this program reads {}; update it",
                crate::envelope::FORMAT_VERSION
            ),
            Self::UnknownType(name) => format!("no type was given for the event `{name}`; add it to the `EventTypes`"),
            Self::Version(name, found, ours) if found > ours => {
                format!("`{name}` has version {found}, and this program knows {ours}; update it")
            }
            Self::Version(name, found, ours) => {
                format!("`{name}` has version {found}, and no upgrade to {ours} was given; use `with_upgrade`")
            }
            Self::NeedsState(name, state) => {
                format!("`{name}` needs its state, `{state}`; replay it with `replay_with`, or give its bridge a queue")
            }
            Self::Payload(name, problem) => format!("the payload does not fit `{name}`: {problem}"),
        };
        // A parser's message can quote any amount of its input.
        text.truncate(text.floor_char_boundary(1_000));
        Escaped(text).fmt(f)
    }
}

impl std::error::Error for EnvelopeError {}
