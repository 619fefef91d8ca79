//! The common ways to fire.

use std::any::Any;

use event_core::engine::{FireOptions, Tag};

use super::{Fireable, NEEDS_STATE};
use crate::{AnyEvent, Channel, Event, EventBus, FireFuture, Outcome, TakesState};

/// # Firing
impl EventBus {
    /// Runs the event's handlers on this thread, from `Lowest` to `Monitor`.
    ///
    /// It takes no bus-wide lock, and does not allocate except in the few cases that the manual's page on dispatch
    /// lists. A handler that panics or returns `Err` is reported to the [error handler](Self::set_error_handler), and
    /// the rest still run. An async handler cannot run here, and is reported too.
    #[inline(always)]
    pub fn fire<E: Event>(&self, event: &mut E) -> Outcome {
        const { assert!(!E::__NEEDS_STATE, "{}", NEEDS_STATE) };
        self.0.fire(event.__erase(), &FireOptions::PLAIN, None)
    }

    /// Builds an event and fires it, unless no handler would get it.
    ///
    /// ```
    /// # use event_registry::prelude::*;
    /// #[derive(Event)]
    /// struct Report(String);
    ///
    /// assert!(EventBus::new().fire_lazy(|| Report("costly".repeat(1000))).is_none());
    /// ```
    #[inline]
    pub fn fire_lazy<E: Event>(&self, build: impl FnOnce() -> E) -> Option<(E, Outcome)> {
        const { assert!(!E::__NEEDS_STATE, "{}", NEEDS_STATE) };
        let mut event = self.has_listeners::<E>().then(build)?;
        let outcome = self.fire(&mut event);
        Some((event, outcome))
    }

    /// Like [`fire`](Self::fire), but reaches only the handlers, monitors included, of `channel` and of the channels
    /// that depend on it.
    pub fn fire_from<E: Event>(&self, channel: &Channel, event: &mut E) -> Outcome {
        const { assert!(!E::__NEEDS_STATE, "{}", NEEDS_STATE) };
        self.0.fire(event.__erase(), &FireOptions::new(Some(channel.name()), None), None)
    }

    /// Like [`fire`](Self::fire), with a value that this fire's handlers get from [`Context::tag`](crate::Context::tag):
    /// where the event came from, say.
    #[inline]
    pub fn fire_tagged<E: Event>(&self, tag: &(dyn Any + Send + Sync), event: &mut E) -> Outcome {
        const { assert!(!E::__NEEDS_STATE, "{}", NEEDS_STATE) };
        self.0.fire(event.__erase(), &FireOptions::new(None, Some(Tag::new(tag))), None)
    }

    /// Runs the event's sync and async handlers in the one order, awaiting each. It needs no particular runtime.
    ///
    /// ```
    /// # use event_registry::prelude::*;
    /// #[derive(Event, Cancellable)]
    /// struct Login { name: String, cancelled: bool }
    ///
    /// # async fn is_banned(name: &str) -> bool { name == "griefer" }
    /// #[event_handler]
    /// async fn check_bans(login: &mut Login) {
    ///     login.cancelled = is_banned(&login.name).await;
    /// }
    ///
    /// let bus = EventBus::linked()?;
    /// let mut login = Login { name: "griefer".into(), cancelled: false };
    /// assert!(pollster::block_on(bus.fire_async(&mut login)).is_cancelled());
    /// # Ok::<(), event_registry::RegisterError>(())
    /// ```
    #[inline]
    pub fn fire_async<'a, E: Event>(&'a self, event: &'a mut E) -> FireFuture<'a, E> {
        const { assert!(!E::__NEEDS_STATE, "{}", NEEDS_STATE) };
        self.0.fire_async(event, FireOptions::PLAIN, None, None)
    }

    /// [`fire_async`](Self::fire_async), starting at a channel as [`fire_from`](Self::fire_from) does.
    pub fn fire_async_from<'a, E: Event>(&'a self, channel: &'a Channel, event: &'a mut E) -> FireFuture<'a, E> {
        const { assert!(!E::__NEEDS_STATE, "{}", NEEDS_STATE) };
        self.0.fire_async(event, FireOptions::new(Some(channel.name()), None), None, None)
    }

    /// [`fire_async`](Self::fire_async), with a tag as for [`fire_tagged`](Self::fire_tagged).
    pub fn fire_async_tagged<'a, E: Event>(
        &'a self,
        tag: &'a (dyn Any + Send + Sync),
        event: &'a mut E,
    ) -> FireFuture<'a, E> {
        const { assert!(!E::__NEEDS_STATE, "{}", NEEDS_STATE) };
        self.0.fire_async(event, FireOptions::new(None, Some(Tag::new(tag))), None, None)
    }

    /// [`fire`](Self::fire), for an event whose handlers may use the host's state.
    ///
    /// ```
    /// # use event_registry::prelude::*;
    /// struct World { blocks: u32 }
    ///
    /// #[derive(Event)]
    /// #[event(state = World)]
    /// struct Place;
    ///
    /// #[event_handler(priority = Monitor)]
    /// fn build(_: &Place, world: &mut World) {
    ///     world.blocks += 1;
    /// }
    ///
    /// let mut world = World { blocks: 0 };
    /// EventBus::linked()?.fire_with(&mut world, &mut Place);
    /// assert_eq!(world.blocks, 1);
    /// # Ok::<(), event_registry::RegisterError>(())
    /// ```
    #[inline(always)]
    pub fn fire_with<S: ?Sized, E: Event + TakesState<S>>(&self, state: &mut S, event: &mut E) -> Outcome {
        self.0.fire_with(event.__erase(), FireOptions::PLAIN, Some(E::__lend(state)), None)
    }

    /// [`fire_async`](Self::fire_async), with the state as for [`fire_with`](Self::fire_with).
    #[inline]
    pub fn fire_async_with<'a, S: ?Sized, E: Event + TakesState<S>>(
        &'a self,
        state: &'a mut S,
        event: &'a mut E,
    ) -> FireFuture<'a, E, S> {
        self.0.fire_async(event, FireOptions::PLAIN, Some(E::__lend(state)), None)
    }
}
