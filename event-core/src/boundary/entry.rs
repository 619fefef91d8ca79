//! The calls of a dispatcher that go through the runtime.

use std::mem::MaybeUninit;
use std::sync::Arc;

use super::with_runtime;
use crate::dispatch::{self, Change, Dispatcher, ErasedEvent, FireOptions, Garbage, Refusal, Slot, Steps};
use crate::handler::{Code, Filter, Handler, ListenerValue};
use crate::vocabulary::{Details, Event, EventType, ListenerId, Outcome};

impl Dispatcher {
    /// Fires an event.
    #[inline(always)]
    pub fn fire<E: Event>(&self, event: &mut E, options: &FireOptions<'_>) -> Outcome {
        self.fire_erased(ErasedEvent::new(event), options)
    }

    /// A release build compiles this into the caller, which folds away all that the event's type decides.
    ///
    /// A plugin's copy of this crate prepares no thread. So there no fire is pointless and no list can be had at once,
    /// and all goes to the runtime.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn fire_erased(&self, event: ErasedEvent<'_>, options: &FireOptions<'_>) -> Outcome {
        let (found, mut slot) = (self.find(event.ty), MaybeUninit::uninit());
        let cancelled: bool = event.is_cancelled();
        if !found.is_some_and(dispatch::is_pointless) {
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
        steps: Steps<'_>,
        slot: Slot<'o>,
    ) -> &'o mut Outcome {
        with_runtime(|runtime| runtime.fire(self, event, options, steps, slot))
    }

    /// Fires an event, and adds every handler's turn to `steps`.
    pub fn fire_traced<E: Event>(&self, event: &mut E, options: &FireOptions<'_>, steps: Steps<'_>) -> Outcome {
        self.fire_by_runtime(ErasedEvent::new(event), options, steps, &mut MaybeUninit::uninit()).take()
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
    ) -> Arc<Handler> {
        let adapt = |code: Code, value: Arc<ListenerValue>| with_runtime(|runtime| runtime.adapt(code, value));
        Handler::new(details, code, listener, filter, self.reporter(), adapt)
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
