//! What one sandboxed plugin may do, whatever its language.

pub mod state;

#[cfg(feature = "sandbox")]
pub mod clock;
#[cfg(feature = "sandbox")]
pub mod crashes;
#[cfg(feature = "sandbox")]
pub mod enter;
#[cfg(feature = "sandbox")]
mod gate;
#[cfg(feature = "sandbox")]
pub mod guest;
#[cfg(feature = "sandbox")]
mod guest_events;
#[cfg(feature = "sandbox")]
mod handlers;
#[cfg(feature = "sandbox")]
mod handles;
#[cfg(feature = "sandbox")]
mod later;
#[cfg(feature = "sandbox")]
mod log_budget;
#[cfg(feature = "sandbox")]
mod objects;
#[cfg(feature = "sandbox")]
pub mod subscription;
#[cfg(feature = "sandbox")]
mod subscriptions;
