//! A handler with its types erased: its code, its listener and its figures.

mod bound;
mod code;
mod counters;
mod future;
mod hooks;
mod listener;
mod target;
mod whole_call;

pub use bound::{Filter, Handler};
pub use code::Code;
pub(crate) use code::{AsyncFn, Body, CopyFn, EventCopy, OutcomeFn, Pointer, SyncFn};
pub(crate) use counters::nanos;
pub(crate) use future::FutureBuffer;
pub use future::{HandlerFuture, Placement, SendCall, SendCallWithState};
pub use hooks::Job;
pub(crate) use hooks::{Reporter, Spawner};
pub use listener::ListenerValue;
pub(crate) use target::TargetRef;
pub use target::TargetValue;
pub(crate) use whole_call::lock_and_call_known;
