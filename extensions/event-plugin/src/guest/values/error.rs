//! A guest's mistakes.

use std::fmt;

use crate::base::error::PluginError;

/// What a guest did wrong, in words for its author.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GuestError {
    pub(crate) message: String,
    /// Whether it counts towards the limit of failures.
    pub(crate) counts: bool,
}

impl GuestError {
    /// A handler's failure that is not the plugin's fault, and so does not count towards the limit of failures.
    #[doc(hidden)]
    pub fn blameless(message: impl fmt::Display) -> Self {
        Self { counts: false, ..message.to_string().into() }
    }
}

impl From<String> for GuestError {
    fn from(mut message: String) -> Self {
        message.truncate(message.floor_char_boundary(4 << 10));
        Self { message, counts: true }
    }
}

impl From<PluginError> for GuestError {
    fn from(error: PluginError) -> Self {
        error.to_string().into()
    }
}

impl fmt::Display for GuestError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for GuestError {}
