//! A listener's value, shared by its handlers.

#![allow(unsafe_code)]

use std::any::{Any, TypeId};
use std::cell::UnsafeCell;
use std::ptr::NonNull;
use std::sync::{Arc, OnceLock};

use super::code::Pointer;
use super::hooks::Reporter;
use crate::lock::Lock;
use crate::support::{CopyId, catch};
use crate::vocabulary::{Failure, FailureKind, HandlerInfo};

/// A listener or a closure, and its lock if it has `&mut self` handlers.
pub struct ListenerValue {
    /// `None` only during `drop`.
    owner: Option<Arc<dyn Any>>,
    /// If there is a lock, it may be used only under that.
    pub(crate) address: Pointer,
    type_id: TypeId,
    /// The copy of this crate that made the value, and its means of dropping it without unwinding.
    copy: CopyId,
    drop: fn(Arc<dyn Any>) -> Result<(), String>,
    pub(crate) lock: Option<Arc<Lock>>,
    /// Whom to tell, and which handler to name, if the value's destructor panics.
    pub(super) on_drop_panic: OnceLock<(Arc<Reporter>, HandlerInfo)>,
}

// SAFETY: the constructors take only values that are `Send` and `Sync`, and the lock guards all mutation.
unsafe impl Send for ListenerValue {}
// SAFETY: as above.
unsafe impl Sync for ListenerValue {}

impl ListenerValue {
    fn new(owner: Arc<dyn Any>, type_id: TypeId, locked: bool) -> Arc<Self> {
        let address: Pointer = NonNull::new(Arc::as_ptr(&owner).cast::<u8>().cast_mut()).expect("an Arc is never null");
        Arc::new(Self {
            owner: Some(owner),
            address,
            type_id,
            copy: CopyId::current(),
            drop: |owner| catch(|| drop(owner)),
            lock: locked.then(|| Arc::new(Lock::new())),
            on_drop_panic: OnceLock::new(),
        })
    }

    /// A value that handlers only ever see by `&`.
    pub fn shared<S: Send + Sync + 'static>(value: Arc<S>) -> Arc<Self> {
        Self::new(value, TypeId::of::<S>(), false)
    }

    /// A value that handlers reach under a lock.
    pub fn locked<S: Send + Sync + 'static>(value: S) -> Arc<Self> {
        Self::new(Arc::new(UnsafeCell::new(value)), TypeId::of::<S>(), true)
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
        self.type_id == TypeId::of::<S>() && self.copy == CopyId::current()
    }
}

impl Drop for ListenerValue {
    fn drop(&mut self) {
        let Some((reporter, handler)) = self.on_drop_panic.take() else { return };
        if let Some(Err(message)) = self.owner.take().map(self.drop) {
            reporter.report(&Failure { kind: FailureKind::DropPanic(message), handler: Some(handler), event: None });
        }
    }
}
