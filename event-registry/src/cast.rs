//! Views of the core's types as this crate's.

#![allow(unsafe_code)]

use std::sync::Mutex;

use event_core::engine::{Dispatcher, Frame};

use crate::registry::Registry;
use crate::{Context, EventBus};

#[inline(always)]
pub(crate) fn context<'a>(frame: &'a Frame<'_>) -> &'a Context {
    // SAFETY: `Context` is a `repr(transparent)` wrapper of `Frame`, and lends out nothing for longer than it is borrowed.
    unsafe { &*std::ptr::from_ref(frame).cast() }
}

#[inline(always)]
pub(crate) fn bus(dispatcher: &Dispatcher) -> &EventBus {
    // SAFETY: `EventBus` is a `repr(transparent)` wrapper of `Dispatcher`.
    unsafe { &*std::ptr::from_ref(dispatcher).cast() }
}

pub(crate) fn registry(bus: &EventBus) -> &Mutex<Registry> {
    // SAFETY: `EventBus::new` put it there. Its `TypeId` is no help, as it differs between a native plugin and its host.
    unsafe { &*std::ptr::from_ref(bus.0.extension()).cast() }
}
