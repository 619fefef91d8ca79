//! The way into the core, which is also the boundary of a native plugin.
//!
//! A dynamic library has its own statics, thread-locals and `TypeId`s. So all that touches such state goes through a
//! `Runtime`: this copy's own, or in a library, with the `native` feature, its host's. No other layer knows of that.

mod access;
mod entry;
mod fire_future;
#[cfg(feature = "native")]
pub mod native;
mod runtime;

pub use fire_future::FireFuture;
pub use runtime::Selection;
use runtime::{Local, Runtime};

/// The one place that chooses the runtime.
#[inline(always)]
fn with_runtime<R>(body: impl FnOnce(&dyn Runtime) -> R) -> R {
    #[cfg(feature = "native")]
    if let Some(host) = native::joined() {
        crate::support::seldom();
        return body(host);
    }
    body(&Local)
}

/// Whether this copy of the crate is part of a native plugin.
#[inline]
pub fn is_in_plugin() -> bool {
    with_runtime(|runtime| runtime.copy()) != crate::support::CopyId::current()
}
