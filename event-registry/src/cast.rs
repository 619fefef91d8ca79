//! Views of the core's types as this crate's wrappers.

use std::sync::Mutex;

use event_core::engine::{Dispatcher, Frame, host};

use crate::registry::Registry;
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

pub(crate) fn registry(dispatcher: &Dispatcher) -> &Mutex<Registry> {
    let extension = dispatcher.extension();
    if host().is_none() {
        return extension.downcast_ref().expect("a bus is made with a registry");
    }
    // SAFETY: in a native plugin the host's registry has another `TypeId`, and `join` was promised the same layout.
    unsafe { &*std::ptr::from_ref(extension).cast() }
}
