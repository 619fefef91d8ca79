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
//! The `native` feature adds `NativeLoader`, `zip` loads zip archives, `cron` adds `PluginContext::run_cron`, and
//! `uuid` lets guests see a `Uuid`.

#![cfg_attr(docsrs, feature(doc_cfg))]

extern crate self as event_plugin;

// The layers, from the top. Each uses only those below it.
#[allow(unsafe_code)]
mod native;

mod manager;

pub mod guest;

mod host;

mod plugin;

mod base;

pub use base::command::{CommandError, CommandInfo};
pub use base::error::{DependencyProblem, PluginError};
pub use base::log::{Level, LogRecord};
pub use base::metadata::Metadata;
pub use base::text::read_text;
pub use base::usage::{Allowance, Cost, Usage};
pub use guest::events::expose::Expose;
pub use manager::builder::ManagerBuilder;
pub use manager::entries::{PluginInfo, PluginState};
pub use manager::events::{PluginDisabled, PluginEnabled};
pub use manager::handle::PluginManager;
#[cfg(feature = "native")]
pub use native::loader::NativeLoader;
pub use plugin::context::PluginContext;
pub use plugin::hooks::{AsyncPlugin, Plugin};
pub use plugin::host::{PluginResult, Task, UnloadReason};
pub use plugin::package::{Loader, Package};
pub use semver::{Version, VersionReq};

/// Lets Lua and WASM plugins see an event that has a [stable name](event_registry::NamedEvent).
///
/// | attribute | on | guests may |
/// |---|---|---|
/// | `#[expose(read)]` | a field | read it |
/// | `#[expose(write)]` | a field | read and change it |
/// | `#[expose(read, with = module)]` | a field of any type `T` | see what `module::to_guest(&T)` returns; with `write`, `module::from_guest` turns that back into a `Result<T, impl Display>` |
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

/// Lets guests read and make a struct or an enum, as a field of an event or in a call of a method.
///
/// | Rust | a guest sees |
/// |---|---|
/// | a struct with named fields | a table of them all |
/// | a struct with one unnamed field | that field |
/// | a variant that holds nothing | its name, in snake case: `"creative"` |
/// | any other variant | a table with that one name: `{ fall = { height = 3 } }` |
///
/// `#[expose(read)]` on the type leaves out the making, and `#[expose(with = module)]` on a field is as for
/// [`macro@Expose`].
///
/// ```
/// use event_plugin::ExposeValue;
/// use event_plugin::guest::{FromValue, Value};
///
/// #[derive(ExposeValue, Debug, PartialEq)]
/// enum GameMode { Survival, Creative }
///
/// assert_eq!(GameMode::from_value(Value::Text("creative".into())), Ok(GameMode::Creative));
/// ```
pub use event_derive::ExposeValue;

/// Lets guests hold handles to values of a type, and call the methods of this `impl` block that have `#[expose]`.
///
/// A handle is made from an `Arc` of the type, and does not keep that alive.
///
/// | attribute | effect |
/// |---|---|
/// | `#[object(by_value)]` | The type is an id that is `Clone + Eq + Hash`. It needs no `Arc`: a handle holds a copy. |
/// | `#[object(global = "server")]` | Its name for [`ManagerBuilder::global`]. |
/// | `#[expose(permission = "teleport")]` on a method | A plugin has to ask for this, and the host to grant it. |
/// | `#[expose(state)]` on a `&World` or `&mut World` parameter | It is the state of the event that is being handled. |
///
/// Parameters are [`FromValue`](guest::FromValue) or references to such types. A method returns a
/// [`ReadValue`](guest::ReadValue), or a `Result` of one, whose error the guest gets. An `async fn` runs on the manager's
/// runtime while a task of the guest's waits for it, and cannot take the state.
///
/// ```
/// struct Player { name: String }
///
/// #[event_plugin::object]
/// impl Player {
///     /// Writes to the player's chat.
///     #[expose]
///     fn send_message(&self, text: &str) {
///         println!("to {}: {text}", self.name);
///     }
/// }
///
/// assert!(event_plugin::guest::markdown_reference()?.contains("| `send_message()` | `text`: text | nil |"));
/// # Ok::<(), event_plugin::PluginError>(())
/// ```
pub use event_derive::object;

/// What eventctl shares with a host. Not covered by semantic versioning.
#[doc(hidden)]
#[cfg(feature = "zip")]
pub mod __files {
    pub use crate::base::files::{Found, files_under};
    pub use crate::base::metadata::{allows, folder_name};
    pub use crate::base::text::nearest;
    pub use crate::host::archive::{MAX_PACKAGE_BYTES, is_download_mark, with_unpacked};
    pub use crate::host::manifest::{inside, read_manifest};
}

/// What the macros' expansions name. Not covered by semantic versioning.
#[doc(hidden)]
pub mod __private {
    pub use event_registry::{__private as registry, Event, HandlerBuilder, link_value};

    pub use crate::base::metadata::Cargo;
    pub use crate::guest::events::draft::{Prepared, Write};
    pub use crate::guest::events::expose::{Exposed, Fill, Otherwise, Probe, fire, prepared, put, subscribe};
    pub use crate::guest::events::targets::{TargetsOf, target};
    pub use crate::guest::values::derived::*;
    pub use crate::guest::values::kind::{Answer, TargetForm};
    pub use crate::guest::values::object::{GlobalObject, copied, from_copied, from_shared, shared};
    pub use crate::guest::values::traits::{FromShared, ReadShared};
    pub use crate::native::abi::{FINGERPRINT, Handshake};
    pub use crate::native::export::HostAllocator;
    pub use crate::plugin::package::Linked;
}
