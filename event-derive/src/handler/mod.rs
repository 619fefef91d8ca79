//! `#[listener]` and `#[event_handler]`.

mod conditions;
mod expand;
mod free;
mod function;
mod items;
mod listener;
mod options;
#[cfg(feature = "guest")]
pub mod sandboxed;
mod signature;

pub use free::attribute as event_handler;
pub use listener::attribute as listener;
