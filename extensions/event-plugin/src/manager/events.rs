//! The events that the manager fires.

use event_registry::Event;

use crate::Expose;

/// A plugin has been loaded. It is fired once the manager's call is over, so handlers may call the manager.
#[derive(Event, Expose, Clone, Debug, PartialEq, Eq)]
#[event(name = "plugin:enabled")]
#[non_exhaustive]
pub struct PluginEnabled {
    /// The plugin's name.
    #[expose(read)]
    pub name: String,
    /// The plugin's version.
    #[expose(read)]
    pub version: String,
}

/// A loaded plugin has been unloaded: it was disabled, stopped or replaced.
#[derive(Event, Expose, Clone, Debug, PartialEq, Eq)]
#[event(name = "plugin:disabled")]
#[non_exhaustive]
pub struct PluginDisabled {
    /// The plugin's name.
    #[expose(read)]
    pub name: String,
    /// The plugin's version.
    #[expose(read)]
    pub version: String,
}
