//! The forms that a closure can have after `local`. Each is `FnMut`, and so has a lock as a `&mut self` listener does.

use std::cell::RefCell;
use std::sync::Arc;

use event_core::engine::{Code, HandlerFuture, ListenerValue, Reply};

use super::HandlerBuilder;
use super::closures::Once;
use super::draft::Closure;
use super::replies::{Async, reply};
use crate::{Context, Event, FailureKind, HandlerResult, ListenerId, Outcome, Priority, RegisterError, cast};

pub(super) fn locked<F: 'static>(closure: F) -> Arc<ListenerValue> {
    ListenerValue::local(closure, true)
}

pub(super) fn unlocked<F: 'static>(closure: F) -> Arc<ListenerValue> {
    ListenerValue::local(closure, false)
}

/// The four forms for one kind of reference to the event. The brackets hold its `mut`, or nothing.
macro_rules! methods {
    ($plain:ident, $with:ident, $once:ident, $future:ident, $what:literal, $mutates:literal [$($mut:tt)?]) => {
        #[doc = concat!("Registers a local closure that ", $what, ".")]
        pub fn $plain<F, R>(self, handler: F) -> Result<ListenerId, RegisterError>
        where
            F: for<'e> FnMut(&$($mut)? E::At<'e>) -> R + 'static,
            R: HandlerResult,
        {
            let code = Code::sync::<F, E, true, $mutates>(|f, event, _| {
                reply::<F, (&$($mut)? E::At<'static>,)>(f.get()(event.get()))
            });
            self.draft.finish(Closure::of::<F, R>($mutates), locked(handler), code)
        }

        #[doc = concat!("Registers a local closure that ", $what, ", and takes the [`Context`] too.")]
        pub fn $with<F, R>(self, handler: F) -> Result<ListenerId, RegisterError>
        where
            F: for<'e> FnMut(&$($mut)? E::At<'e>, &Context) -> R + 'static,
            R: HandlerResult,
        {
            let code = Code::sync::<F, E, true, $mutates>(|f, event, frame| {
                let result: R = f.get()(event.get(), cast::context(frame));
                frame.noting_requests(reply::<F, (&$($mut)? E::At<'static>, &Context)>(result))
            });
            self.draft.finish(Closure::of::<F, R>($mutates), locked(handler), code)
        }

        #[doc = concat!("Registers a local closure that ", $what, ". It runs once, and is then unregistered.")]
        pub fn $once<F, R>(mut self, handler: F) -> Result<ListenerId, RegisterError>
        where
            F: for<'e> FnOnce(&$($mut)? E::At<'e>) -> R + 'static,
            R: HandlerResult,
        {
            self.draft.options.once = true;
            let once: Once<F> = Once::new(self.draft.id, handler);
            let code = Code::sync::<Once<F>, E, false, $mutates>(|once, event, frame| {
                let Some(f) = once.get().take(cast::context(frame)) else { return Reply::Continue };
                reply::<F, (&$($mut)? E::At<'static>,)>(f(event.get()))
            });
            self.draft.finish(Closure::of::<F, R>($mutates), unlocked(once), code)
        }

        #[doc = concat!("Registers a local async closure that ", $what, ". Its future need not be `Send`.")]
        pub fn $future<F, R>(self, handler: F) -> Result<ListenerId, RegisterError>
        where
            F: for<'r, 'e> AsyncFnMut(&'r $($mut)? E::At<'e>, &'r Context) -> R + 'static,
            R: HandlerResult,
        {
            let code = Code::future::<F, E, true, $mutates>(|f, event, frame, placement| {
                let reply = reply::<F, Async<(&$($mut)? E::At<'static>, &Context)>>;
                HandlerFuture::any(placement, async move { reply(f.get()(event.get(), cast::context(frame)).await) })
            });
            self.draft.finish(Closure { is_async: true, ..Closure::of::<F, R>($mutates) }, locked(handler), code)
        }
    };
}

/// After [`local`](HandlerBuilder::local).
impl<E: Event> HandlerBuilder<'_, E, true> {
    /// Skips the closure unless `filter` agrees, which is local too.
    pub fn filter(self, filter: impl for<'e> Fn(&E::At<'e>) -> bool + 'static) -> Self {
        self.filter_in(filter, unlocked)
    }

    methods!(handle, handle_with, handle_once, handle_async, "may change the event", true [mut]);
    methods!(observe, observe_with, observe_once, observe_async, "only reads the event", false []);

    /// Registers a local closure that runs after the monitors, and is told the outcome.
    pub fn observe_outcome<F, R>(mut self, handler: F) -> Result<ListenerId, RegisterError>
    where
        F: for<'e> FnMut(&E::At<'e>, &Outcome, &Context) -> R + 'static,
        R: HandlerResult,
    {
        self.draft.options.priority = Priority::Monitor;
        // Code of this kind cannot have a lock.
        let code = Code::outcome::<RefCell<F>, E>(|f, event, frame, outcome| {
            let Ok(mut f) = f.try_borrow_mut() else { return Reply::failed(FailureKind::Reentered) };
            let result: R = f(event, outcome, cast::context(frame));
            frame.noting_requests(reply::<F, (&E::At<'static>, &Outcome, &Context)>(result))
        });
        self.draft.finish(Closure::of::<F, R>(false), unlocked(RefCell::new(handler)), code)
    }
}
