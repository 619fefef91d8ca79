//! A handler's whole call as one function: its filters, the test of its thread, its lock and its body.
//!
//! The walk then starts every handler alike. Each step calls the next, and none ever waits. If the lock is taken, or the
//! body is not a plain sync function, the reply is `Deferred`, and the walk does the rest in its own way.

#![allow(unsafe_code)]

use std::any::{Any, TypeId};
use std::ptr::NonNull;
use std::sync::Arc;

use super::code::{Body, Code, Fused, Pointer, SyncFn};
use super::listener::ListenerValue;
use crate::lock::{Lock, Mode, NotTaken};
use crate::support::ThreadTest;
use crate::thread::Thread;
use crate::vocabulary::{FailureKind, Reply};

/// Code together with a value that it has been found to fit.
#[derive(Clone)]
pub struct BoundCode {
    code: Code,
    value: Arc<ListenerValue>,
    /// What has to be held while the code runs.
    lock: Option<(Arc<Lock>, Mode)>,
    /// The only thread where the code may run, if it has one.
    home: Option<ThreadTest>,
}

impl BoundCode {
    /// # Panics
    ///
    /// If the code cannot be called with that value, which `event-registry` rules out at compile time.
    pub fn new(code: Code, value: Arc<ListenerValue>) -> Self {
        let takes_value: bool = code.listener != TypeId::of::<()>() || code.mutates_listener;
        let mode: Mode = if code.mutates_listener { Mode::Exclusive } else { Mode::Shared };
        let lock: Option<(Arc<Lock>, Mode)> = value.lock().filter(|_| takes_value).map(|lock| (Arc::clone(lock), mode));
        assert!(!takes_value || code.listener == value.value_type());
        assert!(if lock.is_some() { !matches!(code.body, Body::Outcome(_)) } else { !code.mutates_listener });
        Self { code, home: value.home().cloned(), value, lock }
    }

    /// Other code, which runs under the same lock and on the same thread.
    ///
    /// # Safety
    ///
    /// `code` may be called with `value` whenever this code may be called with its own.
    #[cfg(feature = "native")]
    pub(crate) unsafe fn replaced_by(self, code: Code, value: Arc<ListenerValue>) -> Self {
        Self { code, value, ..self }
    }

    #[inline]
    pub(crate) fn code(&self) -> &Code {
        &self.code
    }

    #[inline]
    pub(crate) fn value(&self) -> &Arc<ListenerValue> {
        &self.value
    }

    #[inline]
    pub(crate) fn lock(&self) -> Option<&(Arc<Lock>, Mode)> {
        self.lock.as_ref()
    }

    #[inline]
    pub(crate) fn is_local(&self) -> bool {
        self.home.is_some()
    }

    /// The reply that stands for the code's, if the calling thread may not run that.
    #[inline]
    pub(crate) fn refusal_of_this_thread(&self) -> Option<Reply> {
        self.home.as_ref().filter(|is_here| !is_here()).map(|_| Reply::failed(FailureKind::WrongThread))
    }
}

/// A function and what it takes first.
#[derive(Clone, Copy)]
pub(crate) struct Call {
    function: SyncFn,
    argument: Pointer,
}

// SAFETY: the argument is a step, or a listener's value. That is `Send` and `Sync`, or else lies behind a `HomeStep`.
unsafe impl Send for Call {}
// SAFETY: a call never changes, and its argument is `Sync` or lies behind a `HomeStep`.
unsafe impl Sync for Call {}

impl Call {
    /// # Safety
    ///
    /// The `WholeCall` that this is part of is alive. `event` and `frame` are as its code needs them; see [`SyncFn`].
    #[inline(always)]
    pub unsafe fn run(self, event: Pointer, frame: Pointer) -> Reply {
        // SAFETY: `WholeCall::new` paired the function with its argument and keeps that alive. The caller vouches for
        // the other two.
        unsafe { (self.function)(self.argument, event, frame) }
    }
}

/// The steps of one handler's call, and all that they point at.
pub(crate) struct WholeCall {
    start: Call,
    _steps: Vec<Arc<dyn Any + Send + Sync>>,
}

impl WholeCall {
    /// # Panics
    ///
    /// If a filter is not sync and read-only, needs a lock, or takes another event than the body.
    pub fn new(body: &BoundCode, filters: &[BoundCode]) -> Self {
        let mut steps: Vec<Arc<dyn Any + Send + Sync>> = Vec::new();
        let mut add = |function: SyncFn, step: Arc<dyn Any + Send + Sync>| {
            let argument: Pointer = NonNull::from(&*step).cast();
            steps.push(step);
            Call { function, argument }
        };
        let mut start: Call = match (body.code.body, &body.lock) {
            (Body::Sync(function), None) => Call { function, argument: body.value.address() },
            (Body::Sync(function), Some((lock, mode))) => {
                let body_call = Call { function, argument: body.value.address() };
                let step = LockStep { lock: Arc::clone(lock), mode: *mode, body: body_call };
                add(
                    if let Some(Fused::WithLock(fused)) = body.code.fused { fused } else { LockStep::run },
                    Arc::new(step),
                )
            }
            _ => Call { function: |_, _, _| Reply::Deferred, argument: NonNull::dangling() },
        };
        if let Some(home) = body.home.clone() {
            start = add(HomeStep::run, Arc::new(HomeStep { home, next: start }));
        }
        for BoundCode { code, value, lock, home } in filters.iter().rev() {
            let Body::Sync(function) = code.body else { panic!("a filter is sync") };
            assert!(code.event == body.code.event && !code.mutates_event && lock.is_none());
            let step = FilterStep { filter: Call { function, argument: value.address() }, next: start };
            start = add(
                if let Some(Fused::WithFilter(fused)) = code.fused { fused } else { FilterStep::run },
                Arc::new(step),
            );
            if let Some(home) = home.clone() {
                start = add(HomeStep::run, Arc::new(HomeStep { home, next: start }));
            }
        }
        steps.reserve_exact(filters.len() + 1);
        steps.extend(filters.iter().chain([body]).map(|part| Arc::clone(&part.value) as Arc<dyn Any + Send + Sync>));
        Self { start, _steps: steps }
    }

    pub fn start(&self) -> Call {
        self.start
    }
}

/// Goes on only on one thread. It comes before the lock, so that no other thread waits for that in vain.
struct HomeStep {
    home: ThreadTest,
    next: Call,
}

impl HomeStep {
    /// # Safety
    ///
    /// `step` points at a `HomeStep` of a living `WholeCall`. The other two are as for [`Call::run`].
    unsafe fn run(step: Pointer, event: Pointer, frame: Pointer) -> Reply {
        // SAFETY: the step is alive, and its next step takes the same event and frame.
        unsafe {
            let step: &Self = step.cast().as_ref();
            if (step.home)() { step.next.run(event, frame) } else { Reply::failed(FailureKind::WrongThread) }
        }
    }
}

/// Asks a filter, and goes on if that agrees.
pub(crate) struct FilterStep {
    filter: Call,
    next: Call,
}

impl FilterStep {
    /// # Safety
    ///
    /// `step` points at a `FilterStep` of a living `WholeCall`. The other two are as for [`Call::run`].
    unsafe fn run(step: Pointer, event: Pointer, frame: Pointer) -> Reply {
        // SAFETY: the caller vouches for all three, and the function is the step's own.
        unsafe { Self::run_known(step.cast::<Self>().as_ref().filter.function, step, event, frame) }
    }

    /// # Safety
    ///
    /// As for [`run`](Self::run), and `filter` is the step's filter.
    #[inline(always)]
    pub unsafe fn run_known(filter: SyncFn, step: Pointer, event: Pointer, frame: Pointer) -> Reply {
        // SAFETY: the step is alive, and its filter and its next step take the same event and frame.
        unsafe {
            let step: &Self = step.cast().as_ref();
            match filter(step.filter.argument, event, frame) {
                Reply::Continue => step.next.run(event, frame),
                other => other,
            }
        }
    }
}

/// Calls a body under its listener's lock, if that is free.
pub(crate) struct LockStep {
    lock: Arc<Lock>,
    mode: Mode,
    body: Call,
}

impl LockStep {
    /// # Safety
    ///
    /// `step` points at a `LockStep` of a living `WholeCall`. The other two are as for [`Call::run`].
    #[inline(never)]
    unsafe fn run(step: Pointer, event: Pointer, frame: Pointer) -> Reply {
        // SAFETY: the caller vouches for the step.
        let step: &Self = unsafe { step.cast().as_ref() };
        Thread::with(|thread| match step.lock.try_acquire(&thread.locks, step.mode) {
            // SAFETY: the body's lock is held, and the caller vouches for the event and the frame.
            Some(guard) => guard.run(|_| unsafe { step.body.run(event, frame) }),
            None => Reply::Deferred,
        })
    }

    /// On the lock's usual thread, this comes to a few instructions around the body.
    ///
    /// # Safety
    ///
    /// As for [`run`](Self::run), and `body` and `mode` are the step's.
    #[inline(always)]
    pub unsafe fn run_known(body: SyncFn, mode: Mode, step: Pointer, event: Pointer, frame: Pointer) -> Reply {
        // SAFETY: the caller vouches for the step.
        let this: &Self = unsafe { step.cast().as_ref() };
        Thread::with(
            #[inline(always)]
            |thread| match this.lock.try_acquire_as_owner(&thread.locks, mode) {
                // SAFETY: the body's lock is held, and the caller vouches for the event and the frame.
                Ok(guard) => guard.run(|_| unsafe { body(this.body.argument, event, frame) }),
                // SAFETY: `run` asks for less than this function does.
                Err(NotTaken::NoBias) => unsafe { Self::run(step, event, frame) },
                Err(NotTaken::Busy) => Reply::Deferred,
            },
        )
    }
}
