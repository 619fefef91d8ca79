//! Registering closures.

use std::any::type_name;
use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;
use std::panic::Location;
use std::sync::{Arc, Mutex, PoisonError};

use event_core::engine::{Callable, Filter, Options, Pending, SendCall, State, assert_flag_is_visible};

use crate::__private::{Detachable, copy};
use crate::listener::{Spec, Unbound};
use crate::{
    Batch, Cancellable, Channel, Context, Event, EventBus, EventType, HandlerResult, ListenerId, Outcome, OwnedEvent,
    Position, Priority, RegisterError, cast,
};

#[derive(Clone, Copy)]
pub(crate) enum Sink<'a> {
    Bus(&'a EventBus),
    Batch(&'a Batch),
}

/// What the checks need to know of a closure.
#[derive(Clone, Copy)]
struct Closure {
    name: &'static str,
    mutates: bool,
    can_stop: bool,
    is_async: bool,
    detached: bool,
}

impl Closure {
    fn of<F, R: HandlerResult>(mutates: bool) -> Self {
        Self { name: type_name::<F>(), mutates, can_stop: R::CAN_STOP, is_async: false, detached: false }
    }
}

/// The part of a builder that does not depend on the event's type, and so is compiled once.
struct Draft<'a> {
    sink: Sink<'a>,
    id: ListenerId,
    options: Options,
    owner: Option<Arc<str>>,
    channel: Option<Channel>,
    filter: Option<Filter>,
}

impl<'a> Draft<'a> {
    #[track_caller]
    fn new(sink: Sink<'a>) -> Self {
        let caller = Location::caller();
        let options = Options::new("".into(), Position::new(caller.file(), caller.line(), caller.column()));
        Self { sink, id: sink.bus().0.next_id(), options, owner: None, channel: None, filter: None }
    }

    fn problem(&self, closure: Closure) -> Option<&'static str> {
        let options = &self.options;
        let (monitor, concurrent) = (options.priority == Priority::Monitor, options.concurrent);
        let constrained = !options.before.is_empty() || !options.after.is_empty();
        [
            (monitor && closure.mutates, "a monitor cannot change the event; use `observe`, or `Priority::Highest`"),
            (concurrent && closure.mutates, "a concurrent handler cannot change the event; use `observe_async`"),
            (
                (monitor || concurrent || closure.detached) && closure.can_stop,
                "a monitor, or a concurrent or detached handler, cannot stop the walk; return `()` or `Result<(), E>`",
            ),
            (
                (monitor || closure.detached) && options.cancel_on_failure,
                "a monitor or detached handler has no say in the outcome; remove `cancel_on_failure`",
            ),
            (
                (concurrent || options.timeout.is_some()) && !closure.is_async,
                "`concurrent` and `timeout` apply to `observe_async` and `handle_async` only",
            ),
            (concurrent && constrained, "concurrent handlers run together, in no order; order them with channels"),
        ]
        .into_iter()
        .find_map(|(applies, problem)| applies.then_some(problem))
    }

    fn finish(mut self, closure: Closure, state: Arc<State>, code: Callable) -> Result<ListenerId, RegisterError> {
        if let Some(problem) = self.problem(closure) {
            return Err(RegisterError::InvalidOptions { position: self.options.position, problem });
        }
        if self.options.name.is_empty() {
            self.options.name = closure.name.into();
        }
        let unbound = Unbound {
            state,
            specs: vec![Spec { options: self.options, channel: self.channel, code, filter: self.filter }],
        };
        // A builder may be kept for a while; ties go by the moment of registration.
        let place = self.sink.bus().0.next_id();
        match self.sink {
            Sink::Bus(bus) => bus.bind(self.id, place, self.owner, unbound),
            Sink::Batch(batch) => batch.bind(self.id, place, self.owner, unbound),
        }
    }
}

impl<'a> Sink<'a> {
    fn bus(self) -> &'a EventBus {
        match self {
            Self::Bus(bus) => bus,
            Self::Batch(batch) => batch.bus(),
        }
    }
}

impl EventBus {
    /// Starts to register a closure for `E` and its descendants.
    ///
    /// ```
    /// # use event_registry::prelude::*;
    /// # #[derive(Event, Cancellable)]
    /// # struct BlockPlace { y: i32, cancelled: bool }
    /// # let bus = EventBus::new();
    /// bus.on::<BlockPlace>().priority(Priority::High).ignore_cancelled(true).handle(|e| e.y += 1)?;
    /// bus.on::<BlockPlace>().priority(Priority::Monitor).observe(|e| println!("{}", e.y))?;
    /// # Ok::<(), event_registry::RegisterError>(())
    /// ```
    #[track_caller]
    pub fn on<E: Event>(&self) -> HandlerBuilder<'_, E> {
        HandlerBuilder::new(Sink::Bus(self))
    }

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
        let mut draft = Draft::new(Sink::Bus(self));
        draft.options.priority = Priority::Monitor;
        let code = Callable::every_outcome::<F, _>(|handler, frame, outcome| {
            handler(frame.event(), outcome);
            ().into_reply()
        });
        draft.finish(Closure::of::<F, ()>(false), State::shared(Arc::new(handler)), code)
    }
}

/// Collects a closure's options; see [`EventBus::on`]. They mean what they mean in [`macro@crate::event_handler`].
///
/// It ends in one of the `handle` methods, for a closure that may change the event, or of the `observe` methods, for
/// one that only reads it. Each fails if the options do not fit the closure, such as `handle` at `Monitor`, or for
/// the reasons that [`EventBus::register`] does.
#[must_use = "end with `handle` or `observe` to register the closure"]
pub struct HandlerBuilder<'a, E> {
    draft: Draft<'a>,
    event: PhantomData<fn(E) -> E>,
}

impl<'a, E: Event> HandlerBuilder<'a, E> {
    #[track_caller]
    pub(crate) fn new(sink: Sink<'a>) -> Self {
        Self { draft: Draft::new(sink), event: PhantomData }
    }

    /// When it runs.
    pub fn priority(mut self, priority: Priority) -> Self {
        self.draft.options.priority = priority;
        self
    }

    /// Skips it while the event is cancelled.
    pub fn ignore_cancelled(mut self, ignore: bool) -> Self
    where
        E: Cancellable,
    {
        const { assert_flag_is_visible::<E>() };
        self.draft.options.ignore_cancelled = ignore;
        self
    }

    /// Cancels the event if it fails.
    pub fn cancel_on_failure(mut self, cancel: bool) -> Self
    where
        E: Cancellable,
    {
        const { assert_flag_is_visible::<E>() };
        self.draft.options.cancel_on_failure = cancel;
        self
    }

    /// Skips it unless `filter` agrees.
    pub fn filter(mut self, filter: impl for<'e> Fn(&E::At<'e>) -> bool + Send + Sync + 'static) -> Self {
        self.draft.filter = Some(Filter::new::<E>(filter));
        self
    }

    /// The channel it runs in.
    pub fn channel(mut self, channel: &Channel) -> Self {
        self.draft.channel = Some(channel.clone());
        self
    }

    /// Its name, for diagnostics and for others' `before` and `after`.
    pub fn name(mut self, name: impl Into<Cow<'static, str>>) -> Self {
        self.draft.options.name = name.into();
        self
    }

    /// Runs it before the handlers of this name. Call it again for more names.
    pub fn before(mut self, name: impl Into<Cow<'static, str>>) -> Self {
        self.draft.options.before.push(name.into());
        self
    }

    /// Runs it after the handlers of this name. Call it again for more names.
    pub fn after(mut self, name: impl Into<Cow<'static, str>>) -> Self {
        self.draft.options.after.push(name.into());
        self
    }

    /// Its owner, for diagnostics and for [`EventBus::unregister_owner`].
    pub fn owner(mut self, owner: &str) -> Self {
        self.draft.owner = Some(owner.into());
        self
    }

    /// The position that diagnostics show instead of the call of `on`, such as a line of a script.
    pub fn position(mut self, position: Position) -> Self {
        self.draft.options.position = position;
        self
    }

    /// Runs an [`observe_async`](Self::observe_async) closure together with the others of its channel.
    pub fn concurrent(mut self, concurrent: bool) -> Self {
        self.draft.options.concurrent = concurrent;
        self
    }

    /// Gives up on an async closure after this time. The fire has to run in a tokio runtime that has a timer.
    #[cfg(feature = "tokio")]
    pub fn timeout(mut self, timeout: std::time::Duration) -> Self {
        self.draft.options.timeout = Some(timeout);
        self
    }
}

/// Registers `$handler`, of type `$F`, as a sync handler that `$call` calls.
macro_rules! finish_sync {
    ($self:ident, $closure:expr, $F:ty, $handler:expr, mutates: $mutates:literal, context: $context:literal, $call:expr) => {{
        let code = if $self.draft.options.ignore_cancelled {
            Callable::sync::<$F, E, _, false, $mutates, true, $context>($call)
        } else {
            Callable::sync::<$F, E, _, false, $mutates, false, $context>($call)
        };
        $self.draft.finish($closure, State::shared(Arc::new($handler)), code)
    }};
}

/// A closure that runs once, and then unregisters itself.
struct Once<F>(ListenerId, Mutex<Option<F>>);

impl<F> Once<F> {
    fn take(&self, cx: &Context) -> Option<F> {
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
        finish_sync!(self, Closure::of::<F, R>(true), F, handler, mutates: true, context: false, |f, event, _| {
            f.get()(event.get()).into_reply()
        })
    }

    /// Registers a closure that only reads the event.
    pub fn observe<F, R>(self, handler: F) -> Result<ListenerId, RegisterError>
    where
        F: for<'e> Fn(&E::At<'e>) -> R + Send + Sync + 'static,
        R: HandlerResult,
    {
        finish_sync!(self, Closure::of::<F, R>(false), F, handler, mutates: false, context: false, |f, event, _| {
            f.get()(event.get()).into_reply()
        })
    }

    /// [`handle`](Self::handle), for a closure that takes the [`Context`] too.
    pub fn handle_with<F, R>(self, handler: F) -> Result<ListenerId, RegisterError>
    where
        F: for<'e> Fn(&mut E::At<'e>, &Context) -> R + Send + Sync + 'static,
        R: HandlerResult,
    {
        finish_sync!(self, Closure::of::<F, R>(true), F, handler, mutates: true, context: true, |f, event, frame| {
            f.get()(event.get(), cast::context(frame)).into_reply()
        })
    }

    /// [`observe`](Self::observe), for a closure that takes the [`Context`] too.
    pub fn observe_with<F, R>(self, handler: F) -> Result<ListenerId, RegisterError>
    where
        F: for<'e> Fn(&E::At<'e>, &Context) -> R + Send + Sync + 'static,
        R: HandlerResult,
    {
        finish_sync!(self, Closure::of::<F, R>(false), F, handler, mutates: false, context: true, |f, event, frame| {
            f.get()(event.get(), cast::context(frame)).into_reply()
        })
    }

    /// [`handle`](Self::handle), for a closure that runs once, however many threads fire, and is then unregistered.
    /// Being skipped does not use it up. The fire that runs it changes the bus, and so allocates.
    pub fn handle_once<F, R>(mut self, handler: F) -> Result<ListenerId, RegisterError>
    where
        F: for<'e> FnOnce(&mut E::At<'e>) -> R + Send + 'static,
        R: HandlerResult,
    {
        self.draft.options.once = true;
        let once = Once(self.draft.id, Mutex::new(Some(handler)));
        finish_sync!(self, Closure::of::<F, R>(true), Once<F>, once, mutates: true, context: false, |once, event, frame| {
            once.get().take(cast::context(frame)).map_or_else(|| ().into_reply(), |f| f(event.get()).into_reply())
        })
    }

    /// [`handle_once`](Self::handle_once), for a closure that only reads the event.
    pub fn observe_once<F, R>(mut self, handler: F) -> Result<ListenerId, RegisterError>
    where
        F: for<'e> FnOnce(&E::At<'e>) -> R + Send + 'static,
        R: HandlerResult,
    {
        self.draft.options.once = true;
        let once = Once(self.draft.id, Mutex::new(Some(handler)));
        finish_sync!(self, Closure::of::<F, R>(false), Once<F>, once, mutates: false, context: false, |once, event, frame| {
            once.get().take(cast::context(frame)).map_or_else(|| ().into_reply(), |f| f(event.get()).into_reply())
        })
    }

    /// Registers an async closure, `async |event, cx| ..`, that may change the event. Its future has to be `Send`.
    pub fn handle_async<F, R>(self, handler: F) -> Result<ListenerId, RegisterError>
    where
        F: for<'r, 'e> AsyncFn(&'r mut E::At<'e>, &'r Context) -> R + Send + Sync + 'static,
        F: for<'r, 'e> SendCall<&'r mut E::At<'e>, &'r Context>,
        R: HandlerResult,
    {
        let code = Callable::future::<F, E, _, false, true>(|f, event, frame, room| {
            Pending::closure(room, f.get(), event.get(), cast::context(frame))
        });
        self.draft.finish(
            Closure { is_async: true, ..Closure::of::<F, R>(true) },
            State::shared(Arc::new(handler)),
            code,
        )
    }

    /// Registers an async closure, `async |event, cx| ..`, that only reads the event. Its future has to be `Send`.
    pub fn observe_async<F, R>(self, handler: F) -> Result<ListenerId, RegisterError>
    where
        F: for<'r, 'e> AsyncFn(&'r E::At<'e>, &'r Context) -> R + Send + Sync + 'static,
        F: for<'r, 'e> SendCall<&'r E::At<'e>, &'r Context>,
        R: HandlerResult,
    {
        let code = Callable::future::<F, E, _, false, false>(|f, event, frame, room| {
            Pending::closure(room, f.get(), event.get(), cast::context(frame))
        });
        self.draft.finish(
            Closure { is_async: true, ..Closure::of::<F, R>(false) },
            State::shared(Arc::new(handler)),
            code,
        )
    }

    /// Registers a closure that gets a clone of the event on [the spawner](EventBus::set_spawner), while the fire
    /// goes on. A clone that has been handed over is delivered even if the closure is unregistered first.
    pub fn observe_detached<F, R>(self, handler: F) -> Result<ListenerId, RegisterError>
    where
        E: OwnedEvent + Detachable,
        F: Fn(&E) -> R + Send + Sync + 'static,
        R: HandlerResult,
    {
        let code =
            Callable::sync::<F, E, _, false, false, false, false>(|f, event, _| f.get()(event.get()).into_reply());
        let closure = Closure { detached: true, ..Closure::of::<F, R>(false) };
        self.draft.finish(closure, State::shared(Arc::new(handler)), code.detach::<E, _>(copy::<E>))
    }

    /// Registers a closure that runs after the monitors, whatever priority was set, and is told the outcome.
    pub fn observe_outcome<F, R>(mut self, handler: F) -> Result<ListenerId, RegisterError>
    where
        F: for<'e> Fn(&E::At<'e>, &Outcome, &Context) -> R + Send + Sync + 'static,
        R: HandlerResult,
    {
        self.draft.options.priority = Priority::Monitor;
        let code = Callable::outcome::<F, E, _>(|f, event, frame, outcome| {
            f(event, outcome, cast::context(frame)).into_reply()
        });
        self.draft.finish(Closure::of::<F, R>(false), State::shared(Arc::new(handler)), code)
    }
}

impl<E> fmt::Debug for HandlerBuilder<'_, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HandlerBuilder").field("event", &type_name::<E>()).finish_non_exhaustive()
    }
}
