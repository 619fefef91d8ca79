//! The host's side of each plugin: its settings, its folder, and what one plugin has made.

pub mod folder;
pub mod near_miss;
pub mod resources;
pub mod runner;
pub mod settings;
