//! The host's callbacks: where failures and detached jobs go. Each catches its own panics, since it may come from a
//! native plugin.

use std::sync::{Arc, PoisonError, RwLock};

use crate::support::{Escaped, catch, log};
use crate::thread::Thread;
use crate::vocabulary::Failure;

/// An error handler may fire events that fail in turn. Past this many rounds of that, failures go to standard error.
const MAX_NESTED_REPORTS: u8 = 4;

/// A call of a `detached` handler, to be run on any thread.
pub type Job = Box<dyn FnOnce() + Send>;

pub(crate) type Spawner = Hook<dyn Fn(Job) -> Result<(), String> + Send + Sync>;
pub(crate) type Reporter = Hook<dyn Fn(&Failure) -> Result<(), String> + Send + Sync>;

/// A callback that can be replaced at any time, even from inside itself.
pub(crate) struct Hook<F: ?Sized>(RwLock<Option<Arc<F>>>);

impl<F: ?Sized> Hook<F> {
    pub fn new() -> Self {
        Self(RwLock::new(None))
    }

    pub fn get(&self) -> Option<Arc<F>> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn set(&self, hook: Arc<F>) {
        let old: Option<Arc<F>> = self.0.write().unwrap_or_else(PoisonError::into_inner).replace(hook);
        // Its destructor is user code, so it runs after the lock is released.
        drop(old);
    }
}

impl Reporter {
    /// Tells the error handler, or else standard error. Never unwinds.
    #[cold]
    pub fn report(&self, failure: &Failure) {
        let nested: u8 = Thread::with(|thread| thread.reports.get());
        let Some(handler) = self.get().filter(|_| nested < MAX_NESTED_REPORTS) else {
            return log(format_args!("{failure}"));
        };
        Thread::with(|thread| thread.reports.set(nested + 1));
        let result: Result<(), String> = catch(move || handler(failure)).flatten();
        Thread::with(|thread| thread.reports.set(nested));
        if let Err(message) = result {
            log(format_args!("the error handler panicked ({}) when told: {failure}", Escaped(message)));
        }
    }
}
