//! How an adapter gets the state that its fire was lent.

#![allow(unsafe_code)]

use std::marker::PhantomData;

use super::frame::Frame;
use crate::vocabulary::{StatefulEvent, WidePointer};

/// A handler's leave to use the state of its event `E` once: to change it if `MUT`, and to read it if not.
pub struct StateAccess<'a, 's, E, const MUT: bool>(&'a Frame, PhantomData<(&'a &'s (), Invariant<'s, E>)>);

type Invariant<'s, E> = fn(&'s (), *mut E) -> (&'s (), *mut E);

impl<'a, 's, E, const MUT: bool> StateAccess<'a, 's, E, MUT> {
    /// The fire.
    #[inline(always)]
    pub fn frame(&self) -> &'a Frame {
        self.0
    }

    #[inline(always)]
    fn pointer(&self) -> *mut E::State<'s>
    where
        E: StatefulEvent,
    {
        let state: &WidePointer = self.0.options().state.as_ref().expect("a fire without its state is refused");
        // SAFETY: it is the state of the event that was fired, which has that of its ancestor `E`.
        unsafe { state.address().cast().read() }
    }
}

impl<'a, 's, E: StatefulEvent, const MUT: bool> StateAccess<'a, 's, E, MUT> {
    /// The state.
    #[inline(always)]
    pub fn read(self) -> &'a E::State<'s> {
        // SAFETY: promised to `Frame::with_state`.
        unsafe { &*self.pointer() }
    }
}

impl<'a, 's, E: StatefulEvent> StateAccess<'a, 's, E, true> {
    /// The state.
    #[inline(always)]
    pub fn change(self) -> &'a mut E::State<'s> {
        // SAFETY: promised to `Frame::with_state`.
        unsafe { &mut *self.pointer() }
    }
}

impl Frame {
    /// Gives `body` access to the state, which may borrow for any time.
    ///
    /// # Safety
    ///
    /// The caller is the adapter of a handler of `E`, whose frame this is, and calls this once. With `MUT`, the handler is not `concurrent`.
    #[inline(always)]
    pub unsafe fn with_state<'a, E, const MUT: bool, R>(
        &'a self,
        body: impl for<'s> FnOnce(StateAccess<'a, 's, E, MUT>) -> R,
    ) -> R {
        body(StateAccess(self, PhantomData))
    }
}
