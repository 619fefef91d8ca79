//! When a handler runs.

use std::fmt;
use std::str::FromStr;

use crate::support::Escaped;

/// When a handler runs: `Lowest` first, so that `Highest` has the last word, and then the monitors.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Priority {
    /// Runs first; every other handler can overrule it.
    Lowest,
    /// Runs after `Lowest`.
    Low,
    /// The default.
    #[default]
    Normal,
    /// Runs after `Normal`.
    High,
    /// The last handlers that may change the event.
    Highest,
    /// Sees the final result, and can neither change the event nor stop the walk.
    Monitor,
}

impl Priority {
    /// Every priority, in running order.
    pub const ALL: [Self; 6] = [Self::Lowest, Self::Low, Self::Normal, Self::High, Self::Highest, Self::Monitor];

    // Bukkit's spellings, for `#[event_handler(priority = Priority::HIGH)]`.
    #[doc(hidden)]
    pub const LOWEST: Self = Self::Lowest;
    #[doc(hidden)]
    pub const LOW: Self = Self::Low;
    #[doc(hidden)]
    pub const NORMAL: Self = Self::Normal;
    #[doc(hidden)]
    pub const HIGH: Self = Self::High;
    #[doc(hidden)]
    pub const HIGHEST: Self = Self::Highest;
    #[doc(hidden)]
    pub const MONITOR: Self = Self::Monitor;
}

impl fmt::Display for Priority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Lowest => "Lowest",
            Self::Low => "Low",
            Self::Normal => "Normal",
            Self::High => "High",
            Self::Highest => "Highest",
            Self::Monitor => "Monitor",
        })
    }
}

/// Reads a priority's name in any case, as from a config file.
///
/// ```
/// assert_eq!("HIGHEST".parse(), Ok(event_core::Priority::Highest));
/// ```
impl FromStr for Priority {
    type Err = UnknownPriority;

    fn from_str(text: &str) -> Result<Self, UnknownPriority> {
        let found = Self::ALL.into_iter().find(|priority| priority.to_string().eq_ignore_ascii_case(text.trim()));
        found.ok_or_else(|| UnknownPriority(text.chars().take(100).collect()))
    }
}

/// The text is not the name of a [`Priority`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UnknownPriority(String);

impl fmt::Display for UnknownPriority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "unknown priority `{}`; use lowest, low, normal, high, highest or monitor", Escaped(&self.0))
    }
}

impl std::error::Error for UnknownPriority {}
