//! Containing other people's panics.

use std::any::Any;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Runs someone else's code, turning a panic into its message, as the bus does for handlers.
#[inline(always)]
pub fn catch<R>(body: impl FnOnce() -> R) -> Result<R, String> {
    catch_unwind(AssertUnwindSafe(body)).map_err(panic_message)
}

#[cold]
pub(crate) fn panic_message(payload: Box<dyn Any + Send>) -> String {
    let message: String = match (payload.downcast_ref::<&str>(), payload.downcast_ref::<String>()) {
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

/// Writes a line to standard error.
pub(crate) fn log(line: fmt::Arguments<'_>) {
    // `eprintln!` is what test harnesses capture. It panics on a closed stream, and then nobody is left to tell.
    let _ = catch(|| eprintln!("event-registry: {line}"));
}
