//! Helpers that know nothing of events.

mod causes;
pub(crate) mod clock;
mod copy_id;
mod hasher;
mod index;
mod panic;
mod per_thread;
mod send;
pub(crate) mod sync;
mod text;
mod thread_bound;

pub use causes::WithCauses;
pub(crate) use causes::describe;
pub use copy_id::CopyId;
pub(crate) use hasher::SeededHasher;
pub(crate) use index::Index;
pub use panic::catch;
pub(crate) use panic::{log, panic_message};
pub(crate) use per_thread::{Chain, with_local};
pub(crate) use send::is_send;
pub use text::{Escaped, table};
pub(crate) use thread_bound::{ThreadBound, ThreadTest, test_for_this_thread};

/// Has the compiler put the branch which calls this aside, so that the other one runs straight on.
#[cold]
#[inline]
pub(crate) fn seldom() {}
