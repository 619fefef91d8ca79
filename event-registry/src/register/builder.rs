//! A closure's options.

use std::any::type_name;
use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use event_core::engine::{BoundCode, Code, ListenerValue, Reply, assert_flag_is_visible};

use super::Batch;
use super::closures::value;
use super::draft::{Destination, Draft};
use crate::{Cancellable, Channel, Event, EventBus, Position, Priority, Target};

/// # Registering closures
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
        HandlerBuilder::new(Destination::Bus(self))
    }
}

impl Batch {
    /// Starts to add a closure, as [`EventBus::on`] does.
    #[track_caller]
    pub fn on<E: Event>(&self) -> HandlerBuilder<'_, E> {
        HandlerBuilder::new(Destination::Batch(self))
    }
}

/// Collects a closure's options; see [`EventBus::on`]. They mean what they mean in [`macro@crate::event_handler`].
///
/// It ends in one of the `handle` methods, for a closure that may change the event, or of the `observe` methods, for
/// one that only reads it. Each fails if the options do not fit the closure, such as `handle` at `Monitor`, or for
/// the reasons that [`EventBus::register`] does. `LOCAL` says whether [`local`](Self::local) has been called.
#[must_use = "end with `handle` or `observe` to register the closure"]
pub struct HandlerBuilder<'a, E, const LOCAL: bool = false> {
    pub(super) draft: Draft<'a>,
    event: PhantomData<fn(E) -> E>,
}

impl<'a, E: Event> HandlerBuilder<'a, E> {
    #[track_caller]
    fn new(destination: Destination<'a>) -> Self {
        Self { draft: Draft::new(destination), event: PhantomData }
    }

    /// Skips it unless `filter` agrees. Call it again for more filters, which are asked in order and must all agree.
    pub fn filter(self, filter: impl for<'e> Fn(&E::At<'e>) -> bool + Send + Sync + 'static) -> Self {
        self.filter_in(filter, value)
    }

    /// Ties the closure to this thread, as [`EventBus::register_local`] does a listener. It then need not be `Send` or
    /// `Sync`, and may be `FnMut`.
    ///
    /// ```
    /// # use event_registry::prelude::*;
    /// # #[derive(Event)]
    /// # struct Click;
    /// let (bus, mut clicks, label) = (EventBus::new(), 0, std::rc::Rc::new("clicks"));
    /// bus.on::<Click>().local().handle(move |_| {
    ///     clicks += 1;
    ///     println!("{label}: {clicks}");
    /// })?;
    /// # Ok::<(), event_registry::RegisterError>(())
    /// ```
    ///
    /// Like a `&mut self` handler, such a closure is not re-entered by a fire that it makes itself. That is a failure.
    pub fn local(self) -> HandlerBuilder<'a, E, true> {
        HandlerBuilder { draft: self.draft, event: PhantomData }
    }
}

impl<E: Event, const LOCAL: bool> HandlerBuilder<'_, E, LOCAL> {
    /// Adds a filter, which `hold` makes a listener's value of.
    pub(super) fn filter_in<F>(mut self, filter: F, hold: fn(F) -> Arc<ListenerValue>) -> Self
    where
        F: for<'e> Fn(&E::At<'e>) -> bool + 'static,
    {
        let code = Code::filter::<F, E, _>(|filter, event, _| Reply::accept_if(filter.get()(event.get())));
        self.draft.filters.push(BoundCode::new(code, hold(filter)));
        self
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

    /// Runs it only for events that have this value in a `#[event(target)]` field. Other fires do not pay for it.
    ///
    /// Call it again for more targets. The closure then runs once in each fire that has any of them.
    pub fn target<T: Target>(mut self, target: T) -> Self {
        self.draft.targets.push(self.draft.destination.bus().0.target_key(target));
        self
    }

    /// Skips it for the descendants of `E`.
    pub fn exact(mut self, exact: bool) -> Self {
        self.draft.options.exact = exact;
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

    /// For event-plugin: what failures call the event, whose Rust type is that of all events that guests declare.
    #[doc(hidden)]
    pub fn __event_name(mut self, name: &str) -> Self {
        self.draft.options.event_name = Some(name.into());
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

impl<E, const LOCAL: bool> fmt::Debug for HandlerBuilder<'_, E, LOCAL> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HandlerBuilder").field("event", &type_name::<E>()).finish_non_exhaustive()
    }
}
