//! Views of the core's types as this crate's wrappers.

use event_core::engine::{Dispatcher, Frame};

use crate::{Context, EventBus};

#[inline(always)]
pub(crate) fn context(frame: &Frame) -> &Context {
    // SAFETY: `Context` is a `repr(transparent)` wrapper of `Frame`.
    unsafe { &*std::ptr::from_ref(frame).cast() }
}

#[inline(always)]
pub(crate) fn bus(dispatcher: &Dispatcher) -> &EventBus {
    // SAFETY: `EventBus` is a `repr(transparent)` wrapper of `Dispatcher`.
    unsafe { &*std::ptr::from_ref(dispatcher).cast() }
}
