//! Reaching a listener's value from outside a fire.

use super::with_runtime;
use crate::handler::{ListenerValue, LockedValue};
use crate::lock::{Mode, Proof};
use crate::vocabulary::FailureKind;

impl ListenerValue {
    /// Runs `body` under the value's lock, if it has one.
    fn locked_for<R>(&self, mode: Mode, body: impl FnOnce(Option<Proof<'_>>) -> R) -> Result<R, FailureKind> {
        if !self.is_at_home() {
            return Err(FailureKind::WrongThread);
        }
        let Some(lock) = self.lock() else { return Ok(body(None)) };
        let (mut body, mut result) = (Some(body), None);
        with_runtime(|runtime| {
            runtime.locked(lock, mode, &mut |proof| result = body.take().map(|body| body(Some(proof))))
        })?;
        Ok(result.expect("the body is called once the lock is held"))
    }

    /// Shows the value to `body`. `None` if it is not an `S`.
    pub fn read<S: 'static, R>(&self, body: impl FnOnce(&S) -> R) -> Option<Result<R, FailureKind>> {
        self.holds::<S>().then(|| self.locked_for(Mode::Shared, |proof| self.get(proof).map(body)))?.transpose()
    }

    /// Lends the value to `body`. `None` if it is not a locked `S`.
    pub fn write<S: 'static, R>(&self, body: impl FnOnce(&mut S) -> R) -> Option<Result<R, FailureKind>> {
        self.holds::<S>().then(|| self.locked_for(Mode::Exclusive, |proof| self.get_mut(proof?).map(body)))?.transpose()
    }
}

impl<S: Send + Sync + 'static> LockedValue<S> {
    /// Lends the value to `body`.
    pub fn write<R>(&self, body: impl FnOnce(&mut S) -> R) -> Result<R, FailureKind> {
        let result: Option<R> = self.erased().locked_for(Mode::Exclusive, |proof| self.get_mut(proof?).map(body))?;
        Ok(result.expect("the value has a lock, and that is held"))
    }
}
