//! Sandboxed WebAssembly plugins for `event-plugin`.
//!
//! A plugin is a folder with a `plugin.toml` and a component of the world in [`WIT_0_2`]. It may import WASI 0.2,
//! which gives it clocks, randomness and the log, and no network or environment.
//!
//! ```
//! use event_plugin::{PluginManager, guest::Limits};
//!
//! let loader = event_wasm::WasmLoader::new(Limits::default())?;
//! let plugins = PluginManager::builder(&event_registry::EventBus::new()).folder("plugins").loader(loader).build()?;
//! # Ok::<(), event_plugin::PluginError>(())
//! ```

// From the top. Each uses only those below it.
mod loader;

mod interface_0_1;
mod interface_0_2;

mod instance;

mod bindings;
mod cache;
mod files;
mod memory;
mod wasi;

mod quota;

pub use loader::WasmLoader;

/// Version 0.1.0 of the guest interface, whose components still load.
pub const WIT: &str = include_str!("../wit/plugin.wit");

/// The guest interface, for tools that generate bindings.
pub const WIT_0_2: &str = include_str!("../wit-0.2/plugin.wit");
