//! The error that a handler returned, kept for whoever wants to downcast it.

use std::any::Any;
use std::error::Error;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use crate::support::{CopyId, Escaped, ThreadBound, catch, log};

trait Holder: Send + Sync {
    fn error(&self) -> Option<&(dyn Error + 'static)>;
}

/// An error, or a pointer to one, and how to see it. The value is `None` only during `drop`.
struct Held<T>(Option<T>, fn(&T) -> Option<&(dyn Error + 'static)>);

impl<T: Send + Sync> Holder for Held<T> {
    fn error(&self) -> Option<&(dyn Error + 'static)> {
        self.1(self.0.as_ref()?)
    }
}

impl<T> Drop for Held<T> {
    fn drop(&mut self) {
        // This may run in the middle of a walk, or be a native plugin's code that its host calls.
        if let Err(message) = catch(|| self.0 = None) {
            log(format_args!("a handler's error panicked when dropped: {}", Escaped(message)));
        }
    }
}

/// An error of any type, shared by the clones of a failure.
#[derive(Clone)]
pub struct KeptError(Arc<dyn Holder>, CopyId);

// The bus never changes the error, and only lends it out.
impl UnwindSafe for KeptError {}
impl RefUnwindSafe for KeptError {}

impl KeptError {
    /// Keeps a value that is an error or holds one.
    pub fn new<T: Send + Sync + 'static>(value: T, view: fn(&T) -> Option<&(dyn Error + 'static)>) -> Self {
        Self(Arc::new(Held(Some(value), view)), CopyId::current())
    }

    /// Keeps an error that only this thread may see.
    pub fn on_this_thread(error: Box<dyn Error>) -> Self {
        Self::new(ThreadBound::new(error), |bound| Some(&**bound.get()?))
    }

    /// Keeps one of std's catch-all errors. Generic code cannot ask whether any other type is an `Error`.
    pub(super) fn if_known<E: 'static>(error: E) -> Option<Self> {
        fn take<T: 'static>(slot: &mut dyn Any) -> Option<T> {
            slot.downcast_mut::<Option<T>>()?.take()
        }
        let slot: &mut dyn Any = &mut Some(error);
        if let Some(error) = take::<Box<dyn Error + Send + Sync>>(slot) {
            Some(Self::new(error, |error| Some(&**error)))
        } else if let Some(error) = take::<std::io::Error>(slot) {
            Some(Self::new(error, |error| Some(error)))
        } else if let Some(error) = take::<Box<dyn Error + Send>>(slot) {
            Some(Self::on_this_thread(error))
        } else {
            take::<Box<dyn Error>>(slot).map(Self::on_this_thread)
        }
    }

    /// A downcast goes by `TypeId`, which has a meaning only in the copy of this crate that kept the error.
    pub(super) fn get(&self) -> Option<&(dyn Error + 'static)> {
        if self.1 == CopyId::current() { self.0.error() } else { None }
    }
}

impl fmt::Debug for KeptError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}
