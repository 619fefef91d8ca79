//! Reaching a listener's value from outside a fire.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::sync::Arc;

use super::with_runtime;
use crate::handler::{ListenerValue, Pointer};
use crate::lock::Mode;
use crate::vocabulary::FailureKind;

impl ListenerValue {
    /// Gives `body` the value's address, under its lock if it has one.
    fn lend<R>(&self, mode: Mode, body: impl FnOnce(Pointer) -> R) -> Result<R, FailureKind> {
        let Some(lock) = &self.lock else { return Ok(body(self.address)) };
        let (mut body, mut result) = (Some(body), None);
        with_runtime(|runtime| {
            runtime.locked(lock, mode, &mut || result = body.take().map(|body| body(self.address)))
        })?;
        Ok(result.expect("the body is called once the lock is held"))
    }

    /// Shows the value to `body`. `None` if it is not an `S`.
    pub fn read<S: 'static, R>(&self, body: impl FnOnce(&S) -> R) -> Option<Result<R, FailureKind>> {
        // SAFETY: the value is an `S`, and nothing changes it meanwhile.
        self.holds::<S>().then(|| self.lend(Mode::Shared, |value| body(unsafe { value.cast().as_ref() })))
    }

    /// Lends the value to `body`. `None` if it is not a locked `S`.
    pub fn write<S: 'static, R>(&self, body: impl FnOnce(&mut S) -> R) -> Option<Result<R, FailureKind>> {
        // SAFETY: the value is an `S` in an `UnsafeCell`, and the lock is held exclusively.
        let write = || self.lend(Mode::Exclusive, |value| body(unsafe { value.cast().as_mut() }));
        (self.holds::<S>() && self.lock.is_some()).then(write)
    }
}

/// A locked value whose type is known without its `TypeId`, so that any copy of this crate can use it.
pub struct LockedValue<S>(Arc<ListenerValue>, PhantomData<fn(S) -> S>);

impl<S: Send + Sync + 'static> LockedValue<S> {
    /// Puts a value behind a lock.
    pub fn new(value: S) -> Self {
        Self(ListenerValue::locked(value), PhantomData)
    }

    /// Lends the value to `body`.
    pub fn write<R>(&self, body: impl FnOnce(&mut S) -> R) -> Result<R, FailureKind> {
        // SAFETY: `new` put an `S` in an `UnsafeCell` there, and the lock is held exclusively.
        self.0.lend(Mode::Exclusive, |value| body(unsafe { value.cast().as_mut() }))
    }
}

impl<S> Clone for LockedValue<S> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0), PhantomData)
    }
}
