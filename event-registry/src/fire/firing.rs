//! A fire with any mix of options.

use std::any::Any;
use std::fmt;

use event_core::engine::{FireOptions, Lent, Tag};

use crate::{AnyEvent, Channel, Event, EventBus, FireFuture, Outcome, TakesState, Trace};

/// Each public function checks for itself, so that the compiler points at its caller.
pub(crate) const NEEDS_STATE: &str = "this event has state; fire it with `bus.fire_with(&mut state, &mut event)`, \
    or with `bus.firing(&mut event).state(&mut state)`";

/// An event, or a `dyn AnyEvent`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an event",
    note = "put `#[derive(Event)]` on the type; for a `Box<dyn AnyEvent>`, pass `&mut *boxed`"
)]
#[doc(hidden)]
pub trait Fireable: AnyEvent {
    /// Whether the compiler can tell that it has state.
    const __NEEDS_STATE: bool = false;
    /// Whether it can tell that a `&` of the state will not do.
    const __CHANGES_STATE: bool = false;
}

#[diagnostic::do_not_recommend]
impl<E: Event> Fireable for E {
    const __NEEDS_STATE: bool = E::__STATE.is_some();
    const __CHANGES_STATE: bool = matches!(E::__STATE, Some(state) if !state.is_shared);
}

impl Fireable for dyn AnyEvent + '_ {}
impl Fireable for dyn AnyEvent + Send + '_ {}

/// A fire that is being put together; see [`EventBus::firing`].
#[must_use = "end with `run` or `run_async` to fire the event"]
pub struct Firing<'a, E: ?Sized, S: ?Sized = (), const HAS_STATE: bool = false> {
    bus: &'a EventBus,
    event: &'a mut E,
    options: FireOptions<'a>,
    state: Option<Lent<'a, S>>,
    trace: Option<&'a mut Trace>,
}

/// # Firing with several options
impl EventBus {
    /// Starts a fire that may have state, a tag, a channel and a trace, and may be async. The `fire` methods are
    /// shorthands for it.
    ///
    /// It also takes an event of unknown type. If that has state and is not given it, the fire is
    /// [refused](Outcome::is_refused), which cancels the event and is reported.
    ///
    /// ```
    /// use event_registry::{AnyEvent, Trace, prelude::*};
    ///
    /// #[derive(Event)]
    /// #[event(state = u32)]
    /// struct Tick;
    ///
    /// let bus = EventBus::new();
    /// bus.on::<Tick>().state_mut().observe(|_, ticks, _| *ticks += 1)?;
    ///
    /// let mut boxed: Box<dyn AnyEvent> = Box::new(Tick);
    /// let (mut ticks, mut trace) = (0_u32, Trace::default());
    /// bus.firing(&mut *boxed).state(&mut ticks).tag(&"console").trace(&mut trace).run();
    /// assert_eq!((ticks, trace.steps.len()), (1, 1));
    /// # Ok::<(), event_registry::RegisterError>(())
    /// ```
    #[inline]
    pub fn firing<'a, E: ?Sized + Fireable>(&'a self, event: &'a mut E) -> Firing<'a, E> {
        Firing { bus: self, event, options: FireOptions::PLAIN, state: None, trace: None }
    }
}

impl<'a, E: ?Sized> Firing<'a, E> {
    /// Lends the handlers the event's state.
    #[inline]
    pub fn state<S: ?Sized>(self, state: &'a mut S) -> Firing<'a, E, S, true>
    where
        E: TakesState<S>,
    {
        let Self { bus, event, options, trace, .. } = self;
        Firing { bus, event, options, state: Some(E::__lend(state)), trace }
    }

    /// Lends the handlers a state that the event calls `shared`, so that many fires can have it at once. The future of
    /// [`run_async`](Self::run_async) can then be `Send` if the state is `Sync`.
    ///
    /// ```
    /// # use event_registry::prelude::*;
    /// struct Server { slots: u32 }
    ///
    /// #[derive(Event, Cancellable)]
    /// #[event(state = Server, shared)]
    /// struct Join { cancelled: bool }
    ///
    /// let (bus, server) = (EventBus::new(), std::sync::Arc::new(Server { slots: 0 }));
    /// bus.on::<Join>().state().handle(|join, server, _| join.cancelled = server.slots == 0)?;
    /// assert!(bus.firing(&mut Join { cancelled: false }).shared_state(&server).run().is_cancelled());
    /// # Ok::<(), event_registry::RegisterError>(())
    /// ```
    #[inline]
    pub fn shared_state<S: ?Sized>(self, state: &'a S) -> Firing<'a, E, &'a S, true>
    where
        E: TakesState<S> + Fireable,
    {
        const {
            assert!(
                !E::__CHANGES_STATE,
                "this event's handlers may change its state; write `#[event(state = .., shared)]`, or call `.state(&mut ..)`"
            );
        };
        let Self { bus, event, options, trace, .. } = self;
        Firing { bus, event, options, state: Some(E::__share(state)), trace }
    }
}

impl<'a, E: ?Sized + Fireable, S: ?Sized, const HAS_STATE: bool> Firing<'a, E, S, HAS_STATE> {
    /// Gives the handlers a value, as [`EventBus::fire_tagged`] does.
    #[inline]
    pub fn tag(mut self, tag: &'a (dyn Any + Send + Sync)) -> Self {
        self.options.tag = Some(Tag::new(tag));
        self
    }

    /// Starts at a channel, as [`EventBus::fire_from`] does.
    #[inline]
    pub fn channel(mut self, channel: &'a Channel) -> Self {
        self.options.channel = Some(channel.name());
        self
    }

    /// Replaces `trace` with the record of this fire.
    pub fn trace(mut self, trace: &'a mut Trace) -> Self {
        *trace = Trace::default();
        self.trace = Some(trace);
        self
    }

    /// For a fire that a background task or a guest makes: a handler's panic never reaches the caller.
    #[doc(hidden)]
    #[inline]
    pub fn __contain_panics(mut self) -> Self {
        self.options.may_unwind = false;
        self
    }

    /// Fires, as [`EventBus::fire`] does.
    #[inline]
    pub fn run(self) -> Outcome {
        const { assert!(HAS_STATE || !E::__NEEDS_STATE, "{}", NEEDS_STATE) };
        self.bus.0.fire_with(self.event.__erase(), self.options, self.state, self.trace)
    }

    /// Fires, as [`EventBus::fire_async`] does.
    #[inline]
    pub fn run_async(self) -> FireFuture<'a, E, S> {
        const { assert!(HAS_STATE || !E::__NEEDS_STATE, "{}", NEEDS_STATE) };
        self.bus.0.fire_async(self.event, self.options, self.state, self.trace)
    }
}

impl<E: ?Sized + AnyEvent, S: ?Sized, const HAS_STATE: bool> fmt::Debug for Firing<'_, E, S, HAS_STATE> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Firing").field("event", self.event.event_type()).finish_non_exhaustive()
    }
}
