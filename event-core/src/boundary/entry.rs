//! The calls of a dispatcher that go through the runtime.

use std::sync::Arc;

use super::{Selection, with_runtime};
use crate::dispatch::{Dispatcher, ErasedEvent, FireOptions};
use crate::handler::{BoundCode, Handler, ListenerValue, TargetKey};
use crate::lists::marks::{self, Marks};
use crate::lists::{Change, Garbage, Refusal, Route};
use crate::support::seldom;
use crate::thread::Thread;
use crate::vocabulary::{Details, Event, EventType, HandlerInfo, Lent, ListenerId, Outcome, Target, Trace};
use crate::walk;

/// The options with the state in them, if it is what `event` takes. Both are of this copy of the crate.
#[inline(always)]
pub(super) fn lending<'a, S: ?Sized>(
    options: FireOptions<'a>,
    state: Option<Lent<'a, S>>,
    event: &EventType,
) -> FireOptions<'a> {
    FireOptions { state: state.and_then(|state| state.for_event(event)), ..options }
}

impl Dispatcher {
    /// Fires an event. A release build compiles this into the caller, where the event's type is a constant. So the
    /// lookup is a few instructions, and a fire that has nothing to do ends here.
    ///
    /// A plugin's copy of this crate never prepares a thread, so there every fire goes on to the host.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn fire(&self, event: ErasedEvent<'_>, options: &FireOptions<'_>, trace: Option<&mut Trace>) -> Outcome {
        let mut outcome = Outcome::quiet(event.is_cancelled());
        let own_route: Option<&Route> = self.own_route(event.ty());
        let heeded: Marks = walk::heeded_at_start(event.ty(), outcome.cancelled, options, trace.is_some());
        if own_route.is_some_and(|route| !route.has_handlers(false)) {
            seldom();
            if heeded & (marks::WATCHED | marks::LACKS_STATE) == 0 && Thread::with(Thread::is_idle) {
                return outcome;
            }
        }
        self.walk(own_route, event, options, heeded, &mut outcome, trace);
        outcome
    }

    /// The rest of every sync fire, which exists once in the program.
    #[inline(never)]
    fn walk(
        &self,
        own_route: Option<&Route>,
        event: ErasedEvent<'_>,
        options: &FireOptions<'_>,
        heeded: Marks,
        outcome: &mut Outcome,
        trace: Option<&mut Trace>,
    ) {
        #[cfg(feature = "native")]
        if !Thread::with(|thread| thread.hazards.has_blocks()) {
            seldom();
            if let Some(host) = super::native::joined() {
                return host.fire_in_host(self, event, options, outcome, trace);
            }
        }
        walk::fire(self, own_route, event, options, heeded, outcome, trace);
    }

    /// Fires an event with its state, if that is of the event's type.
    #[inline(always)]
    pub fn fire_with<'a, S: ?Sized>(
        &self,
        event: ErasedEvent<'_>,
        options: FireOptions<'a>,
        state: Option<Lent<'a, S>>,
        trace: Option<&mut Trace>,
    ) -> Outcome {
        let options: FireOptions<'a> = lending(options, state, event.ty());
        self.fire(event, &options, trace)
    }

    /// The handlers of something, in running order.
    pub fn handlers(&self, of: Selection<'_>) -> Vec<HandlerInfo> {
        with_runtime(|runtime| runtime.handlers(self, of))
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

    /// The key that stands for `target` and for all that are equal to it.
    pub fn target_key<T: Target>(&self, target: T) -> Arc<TargetKey> {
        self.target_keys().key(target, EventType::of_target::<T>().translated())
    }

    /// Makes a handler, to be added by a [`change`](Self::change) for each of its `targets`, or else once.
    ///
    /// # Panics
    ///
    /// If the parts do not fit together, which `event-registry` rules out at compile time.
    pub fn bind(
        &self,
        details: Details,
        body: BoundCode,
        filters: Vec<BoundCode>,
        targets: &[Arc<TargetKey>],
    ) -> Arc<Handler> {
        let values =
            filters.iter().chain([&body]).map(BoundCode::value).chain(targets.iter().map(|target| &target.owner));
        let values: Vec<Arc<ListenerValue>> = values.cloned().collect();
        let handler: Arc<Handler> = with_runtime(|runtime| runtime.bind(self, details, body, filters));
        values.iter().for_each(|value| value.report_drop_panic(self.reporter(), handler.info()));
        handler
    }

    /// Adds and removes handlers, all or none.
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
        self.offset_of(Self::on_bus::<E>()).is_some()
    }
}
