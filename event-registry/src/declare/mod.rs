//! Handlers as their authors describe them, before they meet a bus.

mod channel;
mod declaration;
mod listener;

pub use channel::Channel;
pub(crate) use channel::Stages;
pub(crate) use declaration::UnboundHandler;
pub use declaration::{Declaration, Source};
pub use listener::{AnyListener, HasLock, Listener, Locked, NoLock, Shareable, Unbound, Unlocked};
