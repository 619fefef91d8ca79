//! Write a sandboxed plugin in Rust. `eventctl new --rust NAME` makes a project that uses this crate.
//!
//! The host generates the module with its events, by `event_plugin::guest::rust_definitions`.
//!
//! ```
//! # mod host { event_guest::__event! {
//! #     GameChat, Read = "game:chat"; read {} write { text: String = "text", cancelled: bool = "cancelled", } cancellable
//! # } }
//! use event_guest::prelude::*;
//! use host::GameChat;
//!
//! struct Filter { denied: String }
//!
//! #[listener]
//! impl Filter {
//!     #[event_handler(priority = High, ignore_cancelled, cancel_on_failure)]
//!     fn check(&self, chat: &mut GameChat) {
//!         if chat.text.contains(&self.denied) {
//!             chat.cancel();
//!         }
//!     }
//! }
//!
//! #[derive(Default)]
//! struct Moderation;
//!
//! impl Plugin for Moderation {
//!     fn load(&mut self, cx: &PluginContext) -> PluginResult {
//!         cx.register(Filter { denied: "buy gold".into() })?;
//!         Ok(())
//!     }
//! }
//!
//! export_plugin!(Moderation);
//!
//! // Without a host, a test calls the handler itself.
//! let mut chat = GameChat::new("buy gold!".into(), false);
//! Filter { denied: "gold".into() }.check(&mut chat);
//! assert!(chat.cancelled);
//! ```

// From the top. Each uses only those below it.
mod plugin;

mod context;

mod declared;
mod listener;

mod event;
mod object;

mod tasks;

mod callbacks;

mod variants;
mod wire;

#[allow(unsafe_code, missing_docs, clippy::undocumented_unsafe_blocks, reason = "generated")]
#[cfg_attr(not(target_arch = "wasm32"), allow(dead_code, unused))]
mod bindings {
    wit_bindgen::generate!({ world: "plugin", path: "wit" });
}

pub use context::{Level, PluginContext, Storage, Task, UnloadReason};
pub use event::{Cancellable, Event};
/// Makes a struct an event that this plugin [declares](PluginContext::declare), or one that another plugin declares.
///
/// Its fields are `bool`, numbers and `String`, a `Vec` of one of those, or an `Option` of either. A field
/// `cancelled: bool` makes it [`Cancellable`].
///
/// ```
/// use event_guest::prelude::*;
///
/// #[derive(Event)]
/// #[event(name = "quests:completed")]
/// struct Completed { player: String, reward: u32, cancelled: bool }
///
/// fn load(cx: &PluginContext) -> PluginResult {
///     cx.declare::<Completed>()?;
///     let mut completed = Completed { player: "ann".into(), reward: 10, cancelled: false };
///     cx.fire(&mut completed)?;
///     println!("the handlers have made it {}", completed.reward);
///     Ok(())
/// }
/// ```
pub use event_derive::GuestEvent as Event;
/// Marks a method of a [`macro@listener`], or a free function, as a handler. A free one is registered when the plugin loads.
///
/// It takes `&Event` or `&mut Event`, then `&PluginContext` if it needs that, and returns nothing or a `Result`. Of
/// the host's options it has `priority`, `ignore_cancelled`, `cancel_on_failure`, `name`, `before`, `after` and `filter`.
pub use event_derive::guest_event_handler as event_handler;
/// Implements [`Listener`] from the `#[event_handler]` methods of an `impl` block. Its options are `auto` and
/// `cancel_on_failure`, as in the host.
pub use event_derive::guest_listener as listener;
pub use listener::{Listener, ListenerId};
pub use plugin::Plugin;
pub use variants::UnknownVariant;
pub use wire::{Error, PluginResult};

/// What most plugins need.
pub mod prelude {
    pub use event_derive::GuestEvent as Event;

    pub use crate::{Cancellable, Level, Plugin, PluginContext, PluginResult, event_handler, export_plugin, listener};
}

/// What the macros' expansions and the host's definitions name. Those are kept, since plugins hold copies of them.
#[doc(hidden)]
pub mod __private {
    pub use ciborium::Value;
    pub use {inventory, serde};

    pub use crate::declared::{Declared, FieldType};
    pub use crate::event::{Fields, cancellable};
    pub use crate::listener::{Handler, HandlerResult, Options, Priority, register_default, register_free};
    pub use crate::object::{Handle, Object, global};
    pub use crate::plugin::{AtLoad, Exported};
    pub use crate::variants::with_content;
    pub use crate::wire::to_value;
}
