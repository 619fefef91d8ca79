//! The lock of a listener that has `&mut self` handlers.
//!
//! It is a readers-writer lock that threads and futures can both wait for, that has no poison, and that refuses a
//! wait which could never end. Readers never queue behind a waiting writer, so that a reader can always re-enter.

mod biased;
mod contended;
mod held;
mod ticket;
mod tied;
mod wait_graph;

pub(crate) use biased::{Lock, NotTaken, Proof};
pub(crate) use held::{HeldLocks, Mode};
pub(crate) use ticket::Ticket;
pub(crate) use tied::{RevocableTicket, ThreadTie, TiedPolls};
