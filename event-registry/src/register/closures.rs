//! The forms that a closure can have.

use std::sync::{Arc, Mutex, PoisonError};

use event_core::engine::{Code, HandlerFuture, ListenerValue, Reply, SendCall};

use super::HandlerBuilder;
use super::draft::{Closure, Destination, Draft};
use super::replies::{Async, reply};
use crate::expansion::Detachable;
use crate::{
    Context, Event, EventBus, EventType, HandlerResult, ListenerId, Outcome, OwnedEvent, Priority, RegisterError, cast,
};

pub(super) fn value<F: Send + Sync + 'static>(closure: F) -> Arc<ListenerValue> {
    ListenerValue::shared(Arc::new(closure))
}

/// A closure that runs once, and then unregisters itself.
pub(super) struct Once<F>(ListenerId, Mutex<Option<F>>);

impl<F> Once<F> {
    pub fn new(id: ListenerId, closure: F) -> Self {
        Self(id, Mutex::new(Some(closure)))
    }

    pub fn take(&self, cx: &Context) -> Option<F> {
        let closure = self.1.lock().unwrap_or_else(PoisonError::into_inner).take()?;
        cx.bus().unregister(self.0);
        Some(closure)
    }
}

impl<E: Event> HandlerBuilder<'_, E> {
    /// Registers a closure that may change the event.
    pub fn handle<F, R>(self, handler: F) -> Result<ListenerId, RegisterError>
    where
        F: for<'e> Fn(&mut E::At<'e>) -> R + Send + Sync + 'static,
        R: HandlerResult,
    {
        let code =
            Code::sync::<F, E, false, true>(|f, event, _| reply::<F, (&mut E::At<'static>,)>(f.get()(event.get())));
        self.draft.finish(Closure::of::<F, R>(true), value(handler), code)
    }

    /// Registers a closure that only reads the event.
    pub fn observe<F, R>(self, handler: F) -> Result<ListenerId, RegisterError>
    where
        F: for<'e> Fn(&E::At<'e>) -> R + Send + Sync + 'static,
        R: HandlerResult,
    {
        let code = Code::sync::<F, E, false, false>(|f, event, _| reply::<F, (&E::At<'static>,)>(f.get()(event.get())));
        self.draft.finish(Closure::of::<F, R>(false), value(handler), code)
    }

    /// [`handle`](Self::handle), for a closure that takes the [`Context`] too.
    pub fn handle_with<F, R>(self, handler: F) -> Result<ListenerId, RegisterError>
    where
        F: for<'e> Fn(&mut E::At<'e>, &Context) -> R + Send + Sync + 'static,
        R: HandlerResult,
    {
        let code = Code::sync::<F, E, false, true>(|f, event, frame| {
            frame.noting_requests(reply::<F, (&mut E::At<'static>, &Context)>(f.get()(
                event.get(),
                cast::context(frame),
            )))
        });
        self.draft.finish(Closure::of::<F, R>(true), value(handler), code)
    }

    /// [`observe`](Self::observe), for a closure that takes the [`Context`] too.
    pub fn observe_with<F, R>(self, handler: F) -> Result<ListenerId, RegisterError>
    where
        F: for<'e> Fn(&E::At<'e>, &Context) -> R + Send + Sync + 'static,
        R: HandlerResult,
    {
        let code = Code::sync::<F, E, false, false>(|f, event, frame| {
            frame.noting_requests(reply::<F, (&E::At<'static>, &Context)>(f.get()(event.get(), cast::context(frame))))
        });
        self.draft.finish(Closure::of::<F, R>(false), value(handler), code)
    }

    /// [`handle`](Self::handle), for a closure that runs once, however many threads fire, and is then unregistered.
    /// Being skipped does not use it up. The fire that runs it changes the bus, and so allocates.
    pub fn handle_once<F, R>(mut self, handler: F) -> Result<ListenerId, RegisterError>
    where
        F: for<'e> FnOnce(&mut E::At<'e>) -> R + Send + 'static,
        R: HandlerResult,
    {
        self.draft.options.once = true;
        let once = Once::new(self.draft.id, handler);
        let code = Code::sync::<Once<F>, E, false, true>(|once, event, frame| {
            let Some(f) = once.get().take(cast::context(frame)) else { return Reply::Continue };
            reply::<F, (&mut E::At<'static>,)>(f(event.get()))
        });
        self.draft.finish(Closure::of::<F, R>(true), value(once), code)
    }

    /// [`handle_once`](Self::handle_once), for a closure that only reads the event.
    pub fn observe_once<F, R>(mut self, handler: F) -> Result<ListenerId, RegisterError>
    where
        F: for<'e> FnOnce(&E::At<'e>) -> R + Send + 'static,
        R: HandlerResult,
    {
        self.draft.options.once = true;
        let once = Once::new(self.draft.id, handler);
        let code = Code::sync::<Once<F>, E, false, false>(|once, event, frame| {
            let Some(f) = once.get().take(cast::context(frame)) else { return Reply::Continue };
            reply::<F, (&E::At<'static>,)>(f(event.get()))
        });
        self.draft.finish(Closure::of::<F, R>(false), value(once), code)
    }

    /// Registers an async closure, `async |event, cx| ..`, that may change the event. Its future has to be `Send`.
    pub fn handle_async<F, R>(self, handler: F) -> Result<ListenerId, RegisterError>
    where
        F: for<'r, 'e> AsyncFn(&'r mut E::At<'e>, &'r Context) -> R + Send + Sync + 'static,
        F: for<'r, 'e> SendCall<&'r mut E::At<'e>, &'r Context>,
        R: HandlerResult,
    {
        let code = Code::future::<F, E, false, true>(|f, event, frame, placement| {
            let reply = reply::<F, Async<(&mut E::At<'static>, &Context)>>;
            HandlerFuture::closure(placement, f.get(), (event.get(), cast::context(frame)), reply)
        });
        self.draft.finish(Closure { is_async: true, ..Closure::of::<F, R>(true) }, value(handler), code)
    }

    /// Registers an async closure, `async |event, cx| ..`, that only reads the event. Its future has to be `Send`.
    pub fn observe_async<F, R>(self, handler: F) -> Result<ListenerId, RegisterError>
    where
        F: for<'r, 'e> AsyncFn(&'r E::At<'e>, &'r Context) -> R + Send + Sync + 'static,
        F: for<'r, 'e> SendCall<&'r E::At<'e>, &'r Context>,
        R: HandlerResult,
    {
        let code = Code::future::<F, E, false, false>(|f, event, frame, placement| {
            let reply = reply::<F, Async<(&E::At<'static>, &Context)>>;
            HandlerFuture::closure(placement, f.get(), (event.get(), cast::context(frame)), reply)
        });
        self.draft.finish(Closure { is_async: true, ..Closure::of::<F, R>(false) }, value(handler), code)
    }

    /// Registers a closure that gets a clone of the event on [the spawner](EventBus::set_spawner), while the fire
    /// goes on. A clone that has been handed over is delivered even if the closure is unregistered first.
    pub fn observe_detached<F, R>(self, handler: F) -> Result<ListenerId, RegisterError>
    where
        E: OwnedEvent + Detachable,
        F: Fn(&E) -> R + Send + Sync + 'static,
        R: HandlerResult,
    {
        let code = Code::detached::<F, E, false>(|f, event, _| reply::<F, (&E,)>(f.get()(event.get())));
        let closure = Closure { detached: true, ..Closure::of::<F, R>(false) };
        self.draft.finish(closure, value(handler), code)
    }

    /// Registers a closure that runs after the monitors, whatever priority was set, and is told the outcome.
    pub fn observe_outcome<F, R>(mut self, handler: F) -> Result<ListenerId, RegisterError>
    where
        F: for<'e> Fn(&E::At<'e>, &Outcome, &Context) -> R + Send + Sync + 'static,
        R: HandlerResult,
    {
        self.draft.options.priority = Priority::Monitor;
        let code = Code::outcome::<F, E>(|f, event, frame, outcome| {
            frame.noting_requests(reply::<F, (&E::At<'static>, &Outcome, &Context)>(f(
                event,
                outcome,
                cast::context(frame),
            )))
        });
        self.draft.finish(Closure::of::<F, R>(false), value(handler), code)
    }
}

/// # Hearing every fire
impl EventBus {
    /// Registers a closure that is told the type and outcome of every fire, after the monitors. A refused fire runs
    /// no handler, so only the error handler hears of that.
    ///
    /// ```
    /// # use event_registry::prelude::*;
    /// EventBus::new().on_any(|event, outcome| println!("{event}: cancelled = {}", outcome.is_cancelled()))?;
    /// # Ok::<(), event_registry::RegisterError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If an event would have too many handlers.
    #[track_caller]
    pub fn on_any<F>(&self, handler: F) -> Result<ListenerId, RegisterError>
    where
        F: Fn(&'static EventType, &Outcome) + Send + Sync + 'static,
    {
        let mut draft = Draft::new(Destination::Bus(self));
        draft.options.priority = Priority::Monitor;
        let code = Code::every_outcome::<F>(|handler, (), frame, outcome| {
            handler(frame.event(), outcome);
            Reply::Continue
        });
        draft.finish(Closure::of::<F, ()>(false), value(handler), code)
    }
}
