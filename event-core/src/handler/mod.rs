//! A handler with its types erased: its code, its listener, its target and its rank.

mod bound;
mod call;
mod code;
mod future;
mod hooks;
mod listener;
mod rank;
mod target;

pub use bound::Handler;
pub use call::BoundCode;
pub(crate) use call::{Call, FilterStep, LockStep};
pub use code::Code;
pub(crate) use code::{AsyncFn, Body, CopyFn, EventCopy, Fused, OutcomeFn, Pointer, SyncFn};
pub(crate) use future::{FutureBuffer, PlacedFuture};
pub use future::{HandlerFuture, Placement, SendCall, SendCallWithState};
pub use hooks::Job;
pub(crate) use hooks::{Reporter, Spawner};
pub use listener::{ListenerValue, LockedValue};
pub use rank::Place;
pub(crate) use rank::{Names, Rank};
pub use target::TargetKey;
pub(crate) use target::TargetKeys;
