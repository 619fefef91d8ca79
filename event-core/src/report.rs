//! The host's hooks: where failures and detached jobs go.

use std::any::Any;
use std::cell::Cell;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, PoisonError, RwLock};

use crate::Failure;
use crate::sync::local;
use crate::text::Escaped;

/// An error handler may fire events that fail in turn. Past this many rounds of that, failures go to standard error.
const MAX_NESTED_REPORTS: u8 = 4;

local! {
    static REPORTING: Cell<u8> = Cell::new(0);
}

/// A call of a `detached` handler, to be run on any thread.
pub type Job = Box<dyn FnOnce() + Send>;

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
        let old = self.0.write().unwrap_or_else(PoisonError::into_inner).replace(hook);
        // Its destructor is user code, so it runs after the lock is released.
        drop(old);
    }
}

/// The hook catches its own panics, since it may come from a native plugin.
pub(crate) type Reporter = Hook<dyn Fn(&Failure) -> Result<(), String> + Send + Sync>;

impl Reporter {
    /// Tells the error handler, or else standard error. Never unwinds.
    #[cold]
    pub fn report(&self, failure: &Failure) {
        if let Some(home) = crate::raw::home::host() {
            return (home.report)(self, failure);
        }
        let nested = REPORTING.with(Cell::get);
        let Some(handler) = self.get().filter(|_| nested < MAX_NESTED_REPORTS) else {
            return log(format_args!("{failure}"));
        };
        REPORTING.with(|count| count.set(nested + 1));
        let result = catch(move || handler(failure)).flatten();
        REPORTING.with(|count| count.set(nested));
        if let Err(message) = result {
            log(format_args!("the error handler panicked ({}) when told: {failure}", Escaped(message)));
        }
    }
}

pub(crate) fn log(line: fmt::Arguments<'_>) {
    // `eprintln!` is what test harnesses capture. It panics on a closed stream, and then nobody is left to tell.
    let _ = catch(|| eprintln!("event-registry: {line}"));
}

/// Runs someone else's code, turning a panic into its message, as the bus does for handlers.
#[inline(always)]
pub fn catch<R>(body: impl FnOnce() -> R) -> Result<R, String> {
    catch_unwind(AssertUnwindSafe(body)).map_err(panic_message)
}

#[cold]
pub(crate) fn panic_message(payload: Box<dyn Any + Send>) -> String {
    let message = match (payload.downcast_ref::<&str>(), payload.downcast_ref::<String>()) {
        (Some(text), _) => (*text).to_owned(),
        (_, Some(text)) => text.clone(),
        _ => "a value that is not text".to_owned(),
    };
    // A payload's destructor can panic too, and so could that of its payload.
    if let Err(second) = catch_unwind(AssertUnwindSafe(move || drop(payload)))
        && !second.is::<&str>()
        && !second.is::<String>()
    {
        std::mem::forget(second);
    }
    message
}
