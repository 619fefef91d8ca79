//! The synchronisation primitives of the publication and lock code: std's, or loom's under `--cfg event_loom`.

#[cfg(event_loom)]
pub(crate) use loom::sync::{Condvar, Mutex, MutexGuard, atomic};
#[cfg(not(event_loom))]
pub(crate) use std::sync::{Condvar, Mutex, MutexGuard, atomic};

/// Locks a mutex of this crate. No user code runs under any of them, so poison says nothing about the data.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

/// Shows loom an ordering that std's `Arc` or `OnceLock` provides, since it cannot see those. Otherwise nothing.
#[derive(Default)]
pub(crate) struct LoomEdge(#[cfg(event_loom)] atomic::AtomicUsize);

impl LoomEdge {
    #[inline]
    pub fn mark(&self) {
        #[cfg(event_loom)]
        self.0.fetch_add(1, atomic::Ordering::AcqRel);
    }
}

/// Declares a static, which loom makes anew for each run of a model.
macro_rules! global {
    ($(#[$attr:meta])* static $name:ident: $ty:ty = $init:expr;) => {
        #[cfg(not(event_loom))]
        $(#[$attr])*
        static $name: $ty = $init;
        #[cfg(event_loom)]
        loom::lazy_static! { static ref $name: $ty = $init; }
    };
}

pub(crate) use global;
