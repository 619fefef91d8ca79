//! Giving each handler its turn.

mod async_call;
mod async_fire;
mod detached;
mod progress;
mod span;
mod steps;
mod sync_fire;
mod turn;
mod watch;

pub(crate) use async_fire::fire_async;
pub(crate) use progress::heeded_at_start;
pub(crate) use sync_fire::fire;
