//! Helpers that know nothing of events.

mod causes;
mod chain;
pub(crate) mod clock;
mod copy_id;
mod hasher;
mod panic;
mod send;
pub(crate) mod sync;
mod text;

pub use causes::WithCauses;
pub(crate) use causes::describe;
pub(crate) use chain::Chain;
pub use copy_id::CopyId;
pub(crate) use hasher::SeededHasher;
pub use panic::catch;
pub(crate) use panic::{log, panic_message};
pub(crate) use send::is_send;
pub use text::{Escaped, table};

/// Tells the compiler that the branch which calls this is seldom taken.
#[cold]
#[inline]
pub(crate) fn seldom() {}
