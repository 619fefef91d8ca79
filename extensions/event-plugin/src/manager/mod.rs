//! The manager of all plugins. `handle` takes the host's calls, and each that changes something becomes a `change`.

mod admit;
pub mod builder;
mod change;
mod commands;
pub mod entries;
pub mod events;
#[cfg(feature = "sandbox")]
mod guests;
pub mod handle;
mod instance;
mod load;
mod plan;
mod reload;
mod rescan;
mod shared;
mod unload;
