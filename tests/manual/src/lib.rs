//! Compiles and runs every Rust snippet of the README and the manual.
//!
//! This library is called `host`, and stands for the module of that name in the snippets of a Rust guest.

event_guest::__event! {
    /// As the example server has it, without the player.
    ServerChat, ServerChatRead = "server:chat";
    read {}
    write {
        /// What is said.
        text: String = "text",
        /// Whether it is denied.
        cancelled: bool = "cancelled",
    }
    cancellable
}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/async.md")]
mod asynchronous {}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/attributes.md")]
mod attributes {}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/broker.md")]
mod broker {}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/dispatch.md")]
mod dispatch {}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/failures.md")]
mod failures {}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/from-bukkit.md")]
mod from_bukkit {}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/guests.md")]
mod guests {}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/journal.md")]
mod journal {}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/choosing.md")]
mod choosing {}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/native-plugins.md")]
mod native_plugins {}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/plugins.md")]
mod plugins {}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/queue.md")]
mod queue {}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/recipes.md")]
mod recipes {}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/state-and-targets.md")]
mod state_and_targets {}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/troubleshooting.md")]
mod troubleshooting {}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/tutorial.md")]
mod tutorial {}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/wasm.md")]
mod wasm {}

#[cfg(doctest)]
#[doc = include_str!("../../../README.md")]
mod readme {}
