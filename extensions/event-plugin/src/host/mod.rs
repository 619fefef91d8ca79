//! The host's side of each plugin: its settings, its folder, and what one plugin has made.

#[cfg(feature = "zip")]
pub mod archive;
pub mod folder;
pub mod manifest;
pub mod near_miss;
pub mod resources;
pub mod runner;
pub mod settings;
