//! Closures that take the event's state.

#![allow(unsafe_code)]

use std::fmt;
use std::sync::Arc;

use event_core::engine::{BoundCode, Code, HandlerFuture, ListenerValue, Reply, SendCallWithState};

use super::HandlerBuilder;
use super::closures::value;
use super::draft::Closure;
use super::local_closures::{locked, unlocked};
use super::replies::{Async, reply};
use crate::expansion::IS_SHARED;
use crate::{Context, Event, HandlerResult, ListenerId, RegisterError, StatefulEvent, cast};

/// A [`HandlerBuilder`] for a closure `|event, state, cx| ..`, which may change the state if `MUT`.
#[must_use = "end with `handle` or `observe` to register the closure"]
pub struct StateHandlerBuilder<'a, E, const MUT: bool, const LOCAL: bool = false>(HandlerBuilder<'a, E, LOCAL>);

impl<'a, E: Event + StatefulEvent, const LOCAL: bool> HandlerBuilder<'a, E, LOCAL> {
    /// Gives the closure the event's state to read. It comes after the other options.
    pub fn state(self) -> StateHandlerBuilder<'a, E, false, LOCAL> {
        StateHandlerBuilder(self)
    }

    /// Gives the closure the event's state to change. It comes after the other options.
    pub fn state_mut(self) -> StateHandlerBuilder<'a, E, true, LOCAL> {
        const { assert!(!E::__Origin::__IS_SHARED, "{}", IS_SHARED) };
        StateHandlerBuilder(self)
    }

    /// For generic code that has found the state not to be shared. If it is, each call of the closure fails.
    #[doc(hidden)]
    pub fn __state_mut(self) -> StateHandlerBuilder<'a, E, true, LOCAL> {
        StateHandlerBuilder(self)
    }
}

impl<E: Event + StatefulEvent, const MUT: bool> StateHandlerBuilder<'_, E, MUT> {
    /// Skips the closure unless `filter` agrees, which sees the state too.
    pub fn filter(
        self,
        filter: impl for<'e, 's> Fn(&E::At<'e>, &E::State<'s>) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.filter_in(filter, value)
    }
}

impl<E: Event + StatefulEvent, const MUT: bool> StateHandlerBuilder<'_, E, MUT, true> {
    /// Skips the closure unless `filter` agrees, which is local too and sees the state.
    pub fn filter(self, filter: impl for<'e, 's> Fn(&E::At<'e>, &E::State<'s>) -> bool + 'static) -> Self {
        self.filter_in(filter, unlocked)
    }
}

/// A sync and an async method for each kind of builder. Each pair of brackets holds a reference's `mut`, or nothing.
macro_rules! methods {
    ($sync:ident, $future:ident, $what:literal, $mutates:literal [$($event:tt)?], $changes:literal [$($state:tt)?] $get:ident) => {
        impl<E: Event + StatefulEvent> StateHandlerBuilder<'_, E, $changes> {
            #[doc = concat!("Registers a closure that ", $what, ".")]
            pub fn $sync<F, R>(self, handler: F) -> Result<ListenerId, RegisterError>
            where
                F: for<'e, 's> Fn(&$($event)? E::At<'e>, &$($state)? E::State<'s>, &Context) -> R + Send + Sync + 'static,
                R: HandlerResult,
            {
                let code = methods!(@sync false, $mutates [$($event)?], $changes [$($state)?] $get);
                self.finish(Closure::of::<F, R>($mutates), value(handler), code)
            }

            #[doc = concat!("Registers an async closure that ", $what, ". Its future has to be `Send`.")]
            pub fn $future<F, R>(self, handler: F) -> Result<ListenerId, RegisterError>
            where
                F: for<'r, 'e, 's> AsyncFn(&'r $($event)? E::At<'e>, &'r $($state)? E::State<'s>, &'r Context) -> R,
                F: for<'r, 'e, 's> SendCallWithState<&'r $($event)? E::At<'e>, &'r $($state)? E::State<'s>, &'r Context>,
                F: Send + Sync + 'static,
                R: HandlerResult,
            {
                // SAFETY: this is the adapter of a handler of `E`, which asks for the state once. `finish` refuses a
                // concurrent handler that changes it.
                let code = Code::future::<F, E, false, $mutates>(|f, event, frame, placement| unsafe {
                    frame.with_state::<E, $changes, _>(|state| {
                        let reply = reply::<F, Async<(&$($event)? E::At<'static>, &$($state)? E::State<'static>, &Context)>>;
                        let arguments = (event.get(), state.$get(), cast::context(frame));
                        HandlerFuture::closure_with_state(placement, f.get(), arguments, reply)
                    })
                });
                self.finish(Closure { is_async: true, ..Closure::of::<F, R>($mutates) }, value(handler), code)
            }
        }

        impl<E: Event + StatefulEvent> StateHandlerBuilder<'_, E, $changes, true> {
            #[doc = concat!("Registers a local closure that ", $what, ".")]
            pub fn $sync<F, R>(self, handler: F) -> Result<ListenerId, RegisterError>
            where
                F: for<'e, 's> FnMut(&$($event)? E::At<'e>, &$($state)? E::State<'s>, &Context) -> R + 'static,
                R: HandlerResult,
            {
                let code = methods!(@sync true, $mutates [$($event)?], $changes [$($state)?] $get);
                self.finish(Closure::of::<F, R>($mutates), locked(handler), code)
            }

            #[doc = concat!("Registers a local async closure that ", $what, ". Its future need not be `Send`.")]
            pub fn $future<F, R>(self, handler: F) -> Result<ListenerId, RegisterError>
            where
                F: for<'r, 'e, 's> AsyncFnMut(&'r $($event)? E::At<'e>, &'r $($state)? E::State<'s>, &'r Context) -> R,
                F: 'static,
                R: HandlerResult,
            {
                // SAFETY: this is the adapter of a handler of `E`, which asks for the state once. `finish` refuses a
                // concurrent handler that changes it.
                let code = Code::future::<F, E, true, $mutates>(|f, event, frame, placement| unsafe {
                    frame.with_state::<E, $changes, _>(|state| {
                        let reply = reply::<F, Async<(&$($event)? E::At<'static>, &$($state)? E::State<'static>, &Context)>>;
                        let (f, event, state) = (f.get(), event.get(), state.$get());
                        HandlerFuture::any(placement, async move { reply(f(event, state, cast::context(frame)).await) })
                    })
                });
                self.finish(Closure { is_async: true, ..Closure::of::<F, R>($mutates) }, locked(handler), code)
            }
        }
    };
    (@sync $locks:literal, $mutates:literal [$($event:tt)?], $changes:literal [$($state:tt)?] $get:ident) => {
        // SAFETY: this is the adapter of a handler of `E`, and `finish` refuses a concurrent one that changes state.
        Code::sync::<F, E, $locks, $mutates>(|f, event, frame| unsafe {
            frame.with_state::<E, $changes, _>(|state| {
                let reply = reply::<F, (&$($event)? E::At<'static>, &$($state)? E::State<'static>, &Context)>;
                frame.noting_requests(reply(f.get()(event.get(), state.$get(), cast::context(frame))))
            })
        })
    };
}

methods!(handle, handle_async, "may change the event", true [mut], false [] read);
methods!(observe, observe_async, "only reads the event", false [], false [] read);
methods!(handle, handle_async, "may change the event", true [mut], true [mut] change);
methods!(observe, observe_async, "only reads the event", false [], true [mut] change);

impl<E: Event + StatefulEvent, const MUT: bool, const LOCAL: bool> StateHandlerBuilder<'_, E, MUT, LOCAL> {
    /// Adds a filter, which `hold` makes a listener's value of.
    fn filter_in<F>(mut self, filter: F, hold: fn(F) -> Arc<ListenerValue>) -> Self
    where
        F: for<'e, 's> Fn(&E::At<'e>, &E::State<'s>) -> bool + 'static,
    {
        // SAFETY: this is the adapter of a filter of `E`, which reads the state once.
        let code = Code::filter::<F, E, _>(|filter, event, frame| unsafe {
            frame.with_state::<E, false, _>(|state| Reply::accept_if(filter.get()(event.get(), state.read())))
        });
        self.0.draft.filters.push(BoundCode::new(code, hold(filter)));
        self
    }

    fn finish(self, closure: Closure, value: Arc<ListenerValue>, code: Code) -> Result<ListenerId, RegisterError> {
        self.0.draft.finish(Closure { mutates_state: MUT, ..closure }, value, code)
    }
}

impl<E, const MUT: bool, const LOCAL: bool> fmt::Debug for StateHandlerBuilder<'_, E, MUT, LOCAL> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
