//! Sandboxed WebAssembly plugins for `event-plugin`.
//!
//! A plugin is a folder with a `plugin.toml` and a component of the world in [`WIT`]. It gets no WASI, and so no
//! files, network, clock or environment.
//!
//! ```
//! use event_plugin::{PluginManager, guest::Limits};
//!
//! let loader = event_wasm::WasmLoader::new(Limits::default())?;
//! let plugins = PluginManager::builder(&event_registry::EventBus::new()).folder("plugins").loader(loader).build()?;
//! # Ok::<(), event_plugin::PluginError>(())
//! ```

mod convert;
mod host;
mod instance;
mod loader;

pub use loader::WasmLoader;

/// The guest interface, for tools that generate bindings.
pub const WIT: &str = include_str!("../wit/plugin.wit");

mod bindings {
    wasmtime::component::bindgen!({ world: "plugin", path: "wit" });

    pub use self::event_registry::plugin::host;
}
