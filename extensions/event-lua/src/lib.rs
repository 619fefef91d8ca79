//! Sandboxed [Luau](https://luau.org) plugins for `event-plugin`.
//!
//! ```
//! use event_plugin::{Expose, PluginManager, guest::Limits};
//! use event_registry::prelude::*;
//!
//! #[derive(Event, Expose)]
//! #[event(name = "game:motd")]
//! struct Motd { #[expose(write)] text: String }
//!
//! let folder = tempfile::tempdir()?;
//! std::fs::write(folder.path().join("shout.lua"), r#"
//!     return { name = "shout", version = "1.0.0", load = function(plugin)
//!         plugin:on("game:motd", function(motd) motd.text = motd.text:upper() end)
//!     end }
//! "#)?;
//!
//! let bus = EventBus::new();
//! let loader = event_lua::LuaLoader::new(Limits::default())?;
//! let plugins = PluginManager::builder(&bus).folder(folder.path()).loader(loader).build()?;
//! pollster::block_on(plugins.load_all())?;
//!
//! let mut motd = Motd { text: "welcome".into() };
//! bus.fire(&mut motd);
//! assert_eq!(motd.text, "WELCOME");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// From the top. Each uses only those below it, except that `convert` has `tasks` make the functions of methods that wait.
mod loader;
mod test_file;

mod api;
mod definitions;
mod modules;
mod tasks;

mod vm;

mod quick;

mod event;

mod convert;

mod errors;

mod show;

pub use definitions::type_definitions;
pub use loader::LuaLoader;

/// What eventctl uses. Not covered by semantic versioning.
#[doc(hidden)]
pub mod __tool {
    pub use crate::definitions::type_definitions_of;
    pub use crate::test_file::TestFile;
}
