//! Helpers that know nothing of events.

mod causes;
pub(crate) mod clock;
mod copy_id;
mod panic;
mod send;
pub(crate) mod sync;
mod text;

pub use causes::WithCauses;
pub(crate) use causes::describe;
pub use copy_id::CopyId;
pub use panic::catch;
pub(crate) use panic::{log, panic_message};
pub(crate) use send::is_send;
pub use text::{Escaped, table};
