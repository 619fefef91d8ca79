//! Plugins for an [`EventBus`](event_registry::EventBus): a lifecycle, dependencies, config, services and commands.
//!
//! ```
//! use event_plugin::{Metadata, Package, Plugin, PluginContext, PluginManager, PluginResult};
//! use event_registry::prelude::*;
//!
//! #[derive(Event)]
//! struct Motd(String);
//!
//! struct Greeter;
//!
//! impl Plugin for Greeter {
//!     fn load(&mut self, cx: &PluginContext) -> PluginResult {
//!         cx.on::<Motd>().handle(|motd| motd.0.push('!'))?;
//!         Ok(())
//!     }
//! }
//!
//! let bus = EventBus::new();
//! let metadata = Metadata::from_toml("name = 'greeter' \n version = '1.0.0'")?;
//! let plugins = PluginManager::builder(&bus).package(Package::new(metadata, || Greeter)).build()?;
//!
//! pollster::block_on(plugins.load_all())?;
//! assert!(bus.has_listeners::<Motd>());
//! pollster::block_on(plugins.disable("greeter"))?;
//! assert!(!bus.has_listeners::<Motd>());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The `native` feature adds `NativeLoader`, and `cron` adds `PluginContext::run_cron`.

extern crate self as event_plugin;

#[forbid(unsafe_code)]
mod builder;
#[forbid(unsafe_code)]
mod command;
#[forbid(unsafe_code)]
mod context;
#[forbid(unsafe_code)]
mod error;
#[forbid(unsafe_code)]
mod events;
#[forbid(unsafe_code)]
mod folder;
#[forbid(unsafe_code)]
pub mod guest;
#[forbid(unsafe_code)]
mod lifecycle;
#[forbid(unsafe_code)]
mod log;
#[forbid(unsafe_code)]
mod manager;
#[forbid(unsafe_code)]
mod metadata;
#[allow(unsafe_code)]
mod native;
#[forbid(unsafe_code)]
mod plan;
#[forbid(unsafe_code)]
mod plugin;
#[forbid(unsafe_code)]
mod resources;
#[forbid(unsafe_code)]
mod shield;
#[forbid(unsafe_code)]
mod text;

pub use builder::ManagerBuilder;
pub use command::{CommandError, CommandInfo};
pub use context::{PluginContext, Task};
pub use error::{DependencyProblem, PluginError};
pub use events::{PluginDisabled, PluginEnabled};
pub use folder::Loader;
pub use guest::expose::Expose;
pub use log::{Level, LogRecord};
pub use manager::{PluginInfo, PluginManager, PluginState};
pub use metadata::Metadata;
#[cfg(feature = "native")]
pub use native::loader::NativeLoader;
pub use plugin::{AsyncPlugin, Package, Plugin, PluginResult};
pub use semver::{Version, VersionReq};
pub use text::read_text;

/// Lets Lua and WASM plugins see an event that has a [stable name](event_registry::NamedEvent).
///
/// | attribute | on | guests may |
/// |---|---|---|
/// | `#[expose(read)]` | a field | read it |
/// | `#[expose(write)]` | a field | read and change it |
/// | `#[expose(parent)]` | the parent field | use the parent's exposed fields as this event's |
/// | `#[expose(fire)]` | the struct, which needs `Default` | fire it, given the permission |
///
/// Other fields stay hidden and may be of any type. Doc comments go into the generated references.
///
/// ```
/// use event_plugin::Expose;
/// use event_registry::prelude::*;
///
/// /// A player is about to place a block.
/// #[derive(Event, Cancellable, Expose)]
/// #[event(name = "game:block_place")]
/// struct BlockPlace<'a> {
///     #[expose(read)]
///     player: &'a str,
///     #[expose(write)]
///     y: i32,
///     world: &'a mut Vec<u8>,
///     cancelled: bool,
/// }
///
/// assert!(event_plugin::guest::markdown_reference()?.contains("## `game:block_place`"));
/// # Ok::<(), event_plugin::PluginError>(())
/// ```
pub use event_derive::Expose;

/// What the macros' expansions name. Not covered by semantic versioning.
#[doc(hidden)]
pub mod __private {
    pub use event_registry::{HandlerBuilder, link_value};

    pub use crate::guest::expose::{Exposed, Fill, Otherwise, Probe, Values, field, fire};
    pub use crate::native::abi::Handshake;
    pub use crate::native::export::HostAllocator;
    pub use crate::plugin::{Cargo, Linked};
}

/// No plugin code runs under any of this crate's locks, so poison says nothing about the data.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
