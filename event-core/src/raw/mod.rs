//! All of the crate's `unsafe` code. What these modules export from the crate is safe to use.
//!
//! Three invariants carry it:
//!
//! 1. An entry sits only in lists of its handler's event type and of that type's descendants, with the offset of
//!    that type inside the list's event ([`lists`]).
//! 2. A list is alive while a hazard slot or a reference count protects it ([`hazard`]), and so is every handler that
//!    it names ([`list`], [`lists`]).
//! 3. A locked listener is reached only under its lock ([`handler`], [`call`], [`state`]).

mod barrier;
mod call;
pub(crate) mod callable;
pub(crate) mod dispatcher;
pub(crate) mod event;
mod fire;
pub(crate) mod frame;
pub(crate) mod future;
pub(crate) mod handler;
mod hazard;
pub(crate) mod held;
pub(crate) mod home;
pub(crate) mod identity;
mod list;
pub(crate) mod lists;
pub(crate) mod pending;
pub(crate) mod state;
mod table;
mod thread;
