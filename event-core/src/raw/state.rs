//! A listener's value, shared by its handlers.

use std::any::{Any, TypeId};
use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::{Arc, OnceLock};

use super::home;
use crate::lock::Lock;
use crate::report::{Reporter, catch};
use crate::{Failure, FailureKind, HandlerInfo};

/// A listener's value, and its lock if it has `&mut self` handlers.
pub struct State {
    /// `None` only during `drop`.
    owner: Option<Arc<dyn Any>>,
    pub(super) address: NonNull<u8>,
    pub(super) type_id: TypeId,
    /// The copy of this crate that made the value, and its means of dropping it without unwinding.
    copy: usize,
    drop: fn(Arc<dyn Any>) -> Result<(), String>,
    pub(super) lock: Option<Lock>,
    /// Whom to tell, and which handler to name, if the value's destructor panics.
    pub(super) witness: OnceLock<(Arc<Reporter>, HandlerInfo)>,
}

// SAFETY: the constructors take only values that are `Send` and `Sync`, and the lock guards all mutation.
unsafe impl Send for State {}
// SAFETY: as above.
unsafe impl Sync for State {}

impl State {
    fn new(owner: Arc<dyn Any>, type_id: TypeId, lock: Option<Lock>) -> Arc<Self> {
        let address = NonNull::new(Arc::as_ptr(&owner).cast::<u8>().cast_mut()).expect("an Arc is never null");
        Arc::new(Self {
            owner: Some(owner),
            address,
            type_id,
            copy: home::this_copy(),
            drop: |owner| catch(|| drop(owner)),
            lock,
            witness: OnceLock::new(),
        })
    }

    /// A value that handlers only ever see by `&`.
    pub fn shared<S: Send + Sync + 'static>(value: Arc<S>) -> Arc<Self> {
        Self::new(value, TypeId::of::<S>(), None)
    }

    /// A value that handlers reach under a lock.
    pub fn locked<S: Send + Sync + 'static>(value: S) -> Arc<Self> {
        Self::new(Arc::new(UnsafeCell::new(value)), TypeId::of::<S>(), Some(Lock::new()))
    }

    /// The value's type.
    pub fn value_type(&self) -> TypeId {
        self.type_id
    }

    /// Where the value lives, which identifies a shared one.
    pub fn value_address(&self) -> usize {
        self.address.addr().get()
    }

    /// Whether the value is an `S` of this copy of the crate.
    pub fn holds<S: 'static>(&self) -> bool {
        self.type_id == TypeId::of::<S>() && self.copy == home::this_copy()
    }

    /// Shows the value to `body`. `None` if it is not an `S`.
    pub fn read<S: 'static, R>(&self, body: impl FnOnce(&S) -> R) -> Option<Result<R, FailureKind>> {
        // SAFETY: the type is checked below, and this runs under the lock if there is one.
        let run = || body(unsafe { self.address.cast().as_ref() });
        self.holds::<S>().then(|| match &self.lock {
            Some(lock) => under(lock, false, run),
            None => Ok(run()),
        })
    }

    /// Lends the value to `body`. `None` if it is not a locked `S`.
    pub fn write<S: 'static, R>(&self, body: impl FnOnce(&mut S) -> R) -> Option<Result<R, FailureKind>> {
        let lock = self.lock.as_ref().filter(|_| self.holds::<S>())?;
        // SAFETY: the value is an `S` in an `UnsafeCell`, and the lock is held exclusively.
        Some(under(lock, true, || body(unsafe { self.address.cast().as_mut() })))
    }
}

/// A locked state whose type is known without its `TypeId`, so that any copy of this crate can use it.
pub struct LockedValue<S>(Arc<State>, PhantomData<fn(S) -> S>);

impl<S: Send + Sync + 'static> LockedValue<S> {
    /// Puts a value behind a lock.
    pub fn new(value: S) -> Self {
        Self(State::locked(value), PhantomData)
    }

    /// Lends the value to `body`.
    pub fn write<R>(&self, body: impl FnOnce(&mut S) -> R) -> Result<R, FailureKind> {
        let lock: &Lock = self.0.lock.as_ref().expect("`new` made a locked state");
        // SAFETY: `new` put an `S` in an `UnsafeCell` there, and the lock is held exclusively.
        under(lock, true, || body(unsafe { self.0.address.cast().as_mut() }))
    }
}

impl<S> Clone for LockedValue<S> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0), PhantomData)
    }
}

fn under<R>(lock: &Lock, exclusive: bool, body: impl FnOnce() -> R) -> Result<R, FailureKind> {
    let Some(home) = home::host() else { return Ok(lock.acquire(exclusive)?.holding(body)) };
    let (mut body, mut result) = (Some(body), None);
    (home.locked)(lock, exclusive, &mut || result = body.take().map(|body| body()))?;
    Ok(result.expect("the host calls the body once it has the lock"))
}

pub(super) fn locked(lock: &Lock, exclusive: bool, body: &mut dyn FnMut()) -> Result<(), FailureKind> {
    under(lock, exclusive, body)
}

impl Drop for State {
    fn drop(&mut self) {
        let Some((reporter, handler)) = self.witness.take() else { return };
        if let Some(Err(message)) = self.owner.take().map(self.drop) {
            reporter.report(&Failure { kind: FailureKind::DropPanic(message), handler: Some(handler), event: None });
        }
    }
}
