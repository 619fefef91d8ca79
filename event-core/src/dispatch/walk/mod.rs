//! Giving each handler its turn.

mod async_call;
mod async_walk;
mod call;
mod detached;
mod rules;
mod span;
mod sync_fire;
mod sync_walk;
mod tether;
mod turn;
mod watch;

pub(crate) use async_walk::AsyncWalk;
pub(crate) use sync_fire::{Slot, fire, fire_found, is_pointless};
pub(crate) use watch::Record;
