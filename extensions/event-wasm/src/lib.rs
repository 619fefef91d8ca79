//! Sandboxed WebAssembly plugins for `event-plugin`.
//!
//! A plugin is a folder with a `plugin.toml` and a component of the world in [`WIT_0_2`]. It may import WASI 0.2,
//! which gives it clocks, randomness and the log, and no network or environment.
//!
//! This host loads a component that was built from the repository's `guests/assemblyscript/add.ts`. Its handler adds two
//! fields.
//!
//! ```
//! use event_plugin::{Expose, PluginManager, guest::Limits};
//! use event_registry::prelude::*;
//!
//! #[derive(Event, Expose)]
//! #[event(name = "bench:add")]
//! struct Add { #[expose(read)] left: i32, #[expose(read)] right: i32, #[expose(write)] sum: i32 }
//! # #[derive(Event, Expose)] #[event(name = "bench:wide")] struct Wide {}
//! # let component = std::fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/../../benches/benches/add.wasm"))?;
//!
//! let folder = tempfile::tempdir()?;
//! std::fs::create_dir(folder.path().join("add"))?;
//! std::fs::write(folder.path().join("add/plugin.toml"), "name = 'add'\nversion = '1.0.0'\nmain = 'main.wasm'")?;
//! std::fs::write(folder.path().join("add/main.wasm"), component)?;
//!
//! let bus = EventBus::new();
//! let loader = event_wasm::WasmLoader::new(Limits::default())?;
//! let plugins = PluginManager::builder(&bus).folder(folder.path()).loader(loader).build()?;
//! pollster::block_on(plugins.load_all())?;
//!
//! let mut add = Add { left: 2, right: 3, sum: 0 };
//! bus.fire(&mut add);
//! assert_eq!(add.sum, 5);
//! # Ok::<(), Box<dyn std::error::Error>>(())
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
