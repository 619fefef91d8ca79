//! The listener lock, for state that several closures share.

use std::fmt;

use event_core::engine::LockedValue;

use crate::FailureKind;

/// A mutex for state that several closures share and that is held while they fire further events.
///
/// It is the lock of `&mut self` listeners, and takes part in the same search for cycles: where a `Mutex` would
/// deadlock, this fails. A panic does not poison it. A clone is another handle to the same value.
///
/// ```
/// use event_registry::{Exclusive, FailureKind};
///
/// let score = Exclusive::new(0);
/// assert_eq!(score.with(|score| { *score += 1; *score }), Ok(1));
/// assert_eq!(score.with(|_| score.with(|_| ())), Ok(Err(FailureKind::Reentered)));
/// ```
pub struct Exclusive<T>(LockedValue<T>);

impl<T: Send + Sync + 'static> Exclusive<T> {
    /// Puts a value behind a lock.
    pub fn new(value: T) -> Self {
        Self(LockedValue::new(value))
    }

    /// Lends the value to `body`, waiting for other threads.
    ///
    /// # Errors
    ///
    /// [`FailureKind::Reentered`] or [`FailureKind::Deadlock`], if the wait could never end.
    pub fn with<R>(&self, body: impl FnOnce(&mut T) -> R) -> Result<R, FailureKind> {
        self.0.write(body)
    }
}

impl<T> Clone for Exclusive<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> fmt::Debug for Exclusive<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Exclusive")
    }
}
