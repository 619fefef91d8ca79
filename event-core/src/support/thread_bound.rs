//! Values that are not `Send`, inside owners that are.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use fragile::Fragile;

use super::{Escaped, catch, log};

/// Says whether the caller is on a certain thread. Any copy of this crate may call it.
pub(crate) type ThreadTest = Arc<dyn Fn() -> bool + Send + Sync>;

/// The test for the thread that calls this.
pub(crate) fn test_for_this_thread() -> ThreadTest {
    let token: Fragile<()> = Fragile::new(());
    Arc::new(move || token.is_valid())
}

/// The values of one thread that other threads have let go of. It is `None` once that thread has ended.
struct Returns(Mutex<Option<Vec<Box<dyn Send>>>>);

impl Returns {
    fn lock(&self) -> MutexGuard<'_, Option<Vec<Box<dyn Send>>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn drop_each(values: Option<Vec<Box<dyn Send>>>) {
    for value in values.into_iter().flatten() {
        if let Err(message) = catch(|| drop(value)) {
            log(format_args!("a value that was sent back to its thread panicked when dropped: {}", Escaped(message)));
        }
    }
}

struct OwnReturns(Arc<Returns>);

impl Drop for OwnReturns {
    fn drop(&mut self) {
        let values = self.0.lock().take();
        drop_each(values);
    }
}

thread_local!(static RETURNS: OwnReturns = OwnReturns(Arc::new(Returns(Mutex::new(Some(Vec::new()))))));

/// Drops what has come back to this thread, and gives the place where more may come, unless the thread is ending.
fn drop_returned_values() -> Option<Arc<Returns>> {
    let returns: Arc<Returns> = RETURNS.try_with(|own| Arc::clone(&own.0)).ok()?;
    let values = returns.lock().as_mut().map(std::mem::take);
    drop_each(values);
    Some(returns)
}

/// A value that only the thread which made it can use or drop.
///
/// When this is dropped elsewhere, the value goes back to its thread. That drops it when it next makes or drops such a
/// value, or when it ends. If it has ended already, the value is leaked.
pub(crate) struct ThreadBound<T: 'static> {
    /// `None` only during `drop`.
    value: Option<Fragile<T>>,
    returns: Option<Arc<Returns>>,
}

impl<T> ThreadBound<T> {
    pub fn new(value: T) -> Self {
        Self { returns: drop_returned_values(), value: Some(Fragile::new(value)) }
    }

    /// `None` on another thread.
    pub fn get(&self) -> Option<&T> {
        self.value.as_ref()?.try_get().ok()
    }
}

impl<T> Drop for ThreadBound<T> {
    fn drop(&mut self) {
        let Some(value) = self.value.take() else { return };
        if value.is_valid() {
            drop_returned_values();
            return drop(value);
        }
        match self.returns.as_deref().map(Returns::lock).as_deref_mut() {
            Some(Some(values)) => values.push(Box::new(value)),
            _ => std::mem::forget(value),
        }
    }
}
