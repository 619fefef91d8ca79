//! The calls of a dispatcher that go through the runtime.

use std::mem::MaybeUninit;
use std::sync::Arc;
use std::time::Duration;

use super::{Selection, with_runtime};
use crate::dispatch::{self, Change, Dispatcher, ErasedEvent, FireOptions, Garbage, Record, Refusal, Slot};
use crate::handler::{Code, Filter, Handler, ListenerValue, TargetValue};
use crate::vocabulary::{Details, Event, EventType, HandlerInfo, Lent, ListenerId, Outcome, Target};

/// The options with the state in them, if it is what `event` takes. Both are of this copy of the crate.
#[inline(always)]
pub(super) fn lending<'a, S: ?Sized>(
    options: FireOptions<'a>,
    state: Option<Lent<'a, S>>,
    event: &EventType,
) -> FireOptions<'a> {
    let fitting = state.filter(|state| event.state.is_some_and(|wanted| wanted.id == state.id));
    FireOptions { state: fitting.map(|state| state.pointer), ..options }
}

impl Dispatcher {
    /// Fires an event. A release build compiles this into the caller, which folds
    /// away all that the event's type decides.
    ///
    /// A plugin's copy of this crate prepares no thread. So there no fire is pointless and no list can be had at once,
    /// and all goes to the runtime.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn fire(&self, event: ErasedEvent<'_>, options: &FireOptions<'_>) -> Outcome {
        let (ty, mut slot) = (event.ty, MaybeUninit::uninit());
        let found = self.find(ty).filter(|_| ty.state.is_none() || options.state.is_some());
        let cancelled: bool = event.is_cancelled();
        if !found.is_some_and(|found| dispatch::is_pointless(self, ty, found)) {
            match dispatch::fire_found(self, event, cancelled, found, options, &mut slot) {
                Ok(None) => {}
                Ok(Some(outcome)) => return outcome.take(),
                Err((event, slot)) => return self.fire_by_runtime(event, options, None, slot).take(),
            }
        }
        Outcome::quiet(cancelled)
    }

    #[cold]
    #[inline(never)]
    fn fire_by_runtime<'o>(
        &self,
        event: ErasedEvent<'_>,
        options: &FireOptions<'_>,
        trace: Record<'_>,
        slot: Slot<'o>,
    ) -> &'o mut Outcome {
        with_runtime(|runtime| runtime.fire(self, event, options, trace, slot))
    }

    /// Fires an event with its state, if that is of the event's type, and records it in `trace`.
    #[inline(always)]
    pub fn fire_with<'a, S: ?Sized>(
        &self,
        event: ErasedEvent<'_>,
        options: FireOptions<'a>,
        state: Option<Lent<'a, S>>,
        trace: Record<'_>,
    ) -> Outcome {
        let options: FireOptions<'a> = lending(options, state, event.ty);
        match trace {
            None => self.fire(event, &options),
            Some(_) => self.fire_by_runtime(event, &options, trace, &mut MaybeUninit::uninit()).take(),
        }
    }

    /// The handlers of something, in running order.
    pub fn handlers(&self, of: Selection<'_>) -> Vec<HandlerInfo> {
        with_runtime(|runtime| runtime.handlers(self, of))
    }

    /// Switches timing on or off. While it is on, calls longer than `slow` are reported.
    pub fn set_timed(&self, timed: bool, slow: Option<Duration>) {
        with_runtime(|runtime| runtime.set_timed(self, timed, slow));
    }

    /// Whether a fire of `E` would reach any handler.
    #[inline]
    pub fn has_handlers<E: Event>(&self) -> bool {
        with_runtime(|runtime| runtime.has_handlers(self, EventType::of::<E>()))
    }

    /// An id that is greater than all before it.
    pub fn next_id(&self) -> ListenerId {
        with_runtime(|runtime| runtime.next_id())
    }

    /// Makes a handler, to be added by a [`change`](Self::change).
    ///
    /// # Panics
    ///
    /// If the parts do not fit together, which `event-registry` rules out at compile time.
    pub fn bind(
        &self,
        details: Details,
        code: Code,
        listener: &Arc<ListenerValue>,
        filter: Option<Filter>,
        target: Option<TargetValue>,
    ) -> Arc<Handler> {
        let adapt = |code: Code, value: Arc<ListenerValue>| with_runtime(|runtime| runtime.adapt(code, value));
        Handler::new(details, code, listener, filter, target, self.reporter(), adapt)
    }

    /// Adds and removes handlers, all or none.
    ///
    /// # Panics
    ///
    /// If a handler to add is present already, or one to remove is not.
    pub fn change(&self, change: &Change<'_>) -> Result<Garbage, Refusal> {
        with_runtime(|runtime| runtime.change(self, change))
    }
}

impl TargetValue {
    /// Erases a target's type.
    pub fn new<T: Target>(target: T) -> Self {
        let mut target = Self::of(target);
        target.ty.identity = target.ty.identity.translated();
        target
    }
}

impl EventType {
    /// The type that stands for `E` on a bus, which in a native plugin is the host's.
    #[doc(hidden)]
    #[inline]
    pub fn on_bus<E: Event>() -> &'static Self {
        Self::of::<E>().translated()
    }

    /// As [`on_bus`](Self::on_bus), for a type of this copy.
    #[doc(hidden)]
    #[inline]
    pub fn translated(&'static self) -> &'static Self {
        with_runtime(|runtime| runtime.event_type(self))
    }

    /// Whether this is `E` or a descendant of `E`, so that it reaches the handlers of `E`.
    pub fn is<E: Event>(&self) -> bool {
        self.lineage().any(|(event, _)| event == Self::on_bus::<E>())
    }
}
