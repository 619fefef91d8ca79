//! A listener's value, shared by its handlers.

#![allow(unsafe_code)]

use std::any::{Any, TypeId};
use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ptr::NonNull;
use std::rc::Rc;
use std::sync::{Arc, OnceLock};

use super::code::Pointer;
use super::hooks::Reporter;
use crate::lock::{Lock, Mode, Proof};
use crate::support::{CopyId, ThreadBound, ThreadTest, catch, test_for_this_thread};
use crate::vocabulary::{Failure, FailureKind, HandlerInfo};

/// A listener or a closure, and its lock if it has `&mut self` handlers.
pub struct ListenerValue {
    /// `None` only during `drop`.
    owner: Option<Arc<dyn Any>>,
    /// If there is a lock, it may be used only under that.
    address: Pointer,
    type_id: TypeId,
    /// The copy of this crate that made the value, and its means of dropping it without unwinding.
    copy: CopyId,
    drop: fn(Arc<dyn Any>) -> Result<(), String>,
    lock: Option<Arc<Lock>>,
    /// If there is one, the value may be used only on the thread that passes it.
    home: Option<ThreadTest>,
    /// Whom to tell, and which handler to name, if the value's destructor panics.
    on_drop_panic: OnceLock<(Arc<Reporter>, HandlerInfo)>,
}

// SAFETY: the owner is `Send`, and the address leads to a value that is `Send` or is used only at its home.
unsafe impl Send for ListenerValue {}
// SAFETY: the value is `Sync` or is used only at its home, and it is changed only under its lock.
unsafe impl Sync for ListenerValue {}

impl ListenerValue {
    /// `owner` is `Send`, and keeps the `S` at `address`.
    fn new<S: 'static>(address: *const S, owner: Arc<dyn Any>, locked: bool, home: Option<ThreadTest>) -> Arc<Self> {
        Self::erased(address.cast(), TypeId::of::<S>(), owner, locked, home)
    }

    fn erased(
        address: *const u8,
        type_id: TypeId,
        owner: Arc<dyn Any>,
        locked: bool,
        home: Option<ThreadTest>,
    ) -> Arc<Self> {
        Arc::new(Self {
            owner: Some(owner),
            address: NonNull::new(address.cast_mut()).expect("a value's address is never null"),
            type_id,
            copy: CopyId::current(),
            drop: |owner| catch(|| drop(owner)),
            lock: locked.then(|| Arc::new(Lock::new())),
            home,
            on_drop_panic: OnceLock::new(),
        })
    }

    /// A value that handlers only ever see by `&`.
    pub fn shared<S: Send + Sync + 'static>(value: Arc<S>) -> Arc<Self> {
        Self::new::<S>(Arc::as_ptr(&value), value, false, None)
    }

    /// A value that handlers reach under a lock.
    pub fn locked<S: Send + Sync + 'static>(value: S) -> Arc<Self> {
        let value: Arc<UnsafeCell<S>> = Arc::new(UnsafeCell::new(value));
        Self::new::<S>(value.get(), value, true, None)
    }

    /// A value that only this thread uses and drops.
    pub fn local<S: 'static>(value: S, locked: bool) -> Arc<Self> {
        let value: Rc<UnsafeCell<S>> = Rc::new(UnsafeCell::new(value));
        let address: *const S = value.get();
        Self::new(address, Arc::new(ThreadBound::<Rc<dyn Any>>::new(value)), locked, Some(test_for_this_thread()))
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

    #[inline]
    pub(crate) fn address(&self) -> Pointer {
        self.address
    }

    pub(crate) fn lock(&self) -> Option<&Arc<Lock>> {
        self.lock.as_ref()
    }

    pub(crate) fn home(&self) -> Option<&ThreadTest> {
        self.home.as_ref()
    }

    /// Whether the calling thread may use the value.
    pub(crate) fn is_at_home(&self) -> bool {
        self.home.as_ref().is_none_or(|is_here| is_here())
    }

    /// Says whom to tell, and which handler to name, if the value's destructor panics. The first call counts.
    pub(crate) fn report_drop_panic(&self, reporter: &Arc<Reporter>, handler: &HandlerInfo) {
        self.on_drop_panic.get_or_init(|| (Arc::clone(reporter), handler.clone()));
    }

    /// The value, if it is an `S` that this thread may use, and has no lock or `proof` is for that.
    pub(crate) fn get<'a, S: 'static>(&'a self, proof: Option<Proof<'a>>) -> Option<&'a S> {
        let is_unlocked: bool =
            self.lock.as_ref().is_none_or(|lock| proof.is_some_and(|proof| proof.covers(lock, Mode::Shared)));
        // SAFETY: the value is an `S`. One without a lock never changes, and one with a lock not while that is held.
        (self.holds::<S>() && self.is_at_home() && is_unlocked).then(|| unsafe { self.address.cast().as_ref() })
    }

    /// The value, if it is an `S` that this thread may use, and `proof` is for its lock.
    pub(crate) fn get_mut<'a, S: 'static>(&'a self, proof: Proof<'a>) -> Option<&'a mut S> {
        // SAFETY: the value has just been found to be such an `S`.
        (self.holds::<S>() && self.is_at_home()).then(|| unsafe { self.get_mut_as(proof) })?
    }

    /// # Safety
    ///
    /// The value is an `S` that this thread may use.
    unsafe fn get_mut_as<'a, S>(&'a self, proof: Proof<'a>) -> Option<&'a mut S> {
        // SAFETY: a value that has a lock lies in an `UnsafeCell`, and the one proof of the exclusive hold is used up.
        proof.covers(self.lock.as_ref()?, Mode::Exclusive).then(|| unsafe { self.address.cast().as_mut() })
    }
}

impl Drop for ListenerValue {
    fn drop(&mut self) {
        let Some((reporter, handler)) = self.on_drop_panic.take() else { return };
        if let Some(Err(message)) = self.owner.take().map(self.drop) {
            reporter.report(&Failure { handler: Some(handler), ..Failure::new(FailureKind::DropPanic(message)) });
        }
    }
}

/// A locked value whose type is known without its `TypeId`, so that any copy of this crate can use it.
pub struct LockedValue<S>(Arc<ListenerValue>, PhantomData<fn(S) -> S>);

impl<S: Send + Sync + 'static> LockedValue<S> {
    /// Puts a value behind a lock.
    pub fn new(value: S) -> Self {
        Self(ListenerValue::locked(value), PhantomData)
    }

    pub(crate) fn erased(&self) -> &ListenerValue {
        &self.0
    }

    /// The value, if `proof` is for its lock.
    pub(crate) fn get_mut<'a>(&'a self, proof: Proof<'a>) -> Option<&'a mut S> {
        // SAFETY: `new` put an `S` there, which any thread may use.
        unsafe { self.0.get_mut_as(proof) }
    }
}

impl<S> Clone for LockedValue<S> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0), PhantomData)
    }
}
