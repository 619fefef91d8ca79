//! What a copy of this crate does with its own statics and thread-locals.

use std::num::NonZeroU64;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::dispatch::{Dispatcher, ErasedEvent, FireOptions};
use crate::handler::{BoundCode, Handler, PlacedFuture, Placement};
use crate::lists::{Change, Garbage, Refusal};
use crate::lock::{Lock, Mode, Proof};
use crate::support::CopyId;
use crate::thread::Thread;
use crate::vocabulary::{Details, EventType, FailureKind, HandlerInfo, ListenerId, Outcome, Trace};
use crate::walk;

/// Whose handlers to list, in running order.
pub enum Selection<'a> {
    /// Those that fires of a type on the bus reach, with those of every target.
    Type(&'static EventType),
    /// Those that a fire of this very event reaches.
    Fire(ErasedEvent<'a>),
}

/// All that a fire starts with.
pub(super) struct Fire<'a> {
    pub dispatcher: &'a Dispatcher,
    pub event: ErasedEvent<'a>,
    pub options: FireOptions<'a>,
    pub trace: Option<&'a mut Trace>,
}

/// The defaults are what [`Local`] does.
pub(super) trait Runtime: Sync {
    /// The copy that does the work.
    #[inline(always)]
    fn copy(&self) -> CopyId {
        CopyId::current()
    }

    /// The type that stands for `event` on a bus.
    #[inline(always)]
    fn event_type(&self, event: &'static EventType) -> &'static EventType {
        event
    }

    fn next_id(&self) -> ListenerId {
        static LAST: AtomicU64 = AtomicU64::new(0);
        ListenerId(NonZeroU64::MIN.saturating_add(LAST.fetch_add(1, Relaxed)))
    }

    fn bind(
        &self,
        dispatcher: &Dispatcher,
        details: Details,
        body: BoundCode,
        filters: Vec<BoundCode>,
    ) -> Arc<Handler> {
        dispatcher.make_handler(details, body, filters)
    }

    fn change(&self, dispatcher: &Dispatcher, change: &Change<'_>) -> Result<Garbage, Refusal> {
        dispatcher.apply(change)
    }

    fn handlers(&self, dispatcher: &Dispatcher, of: Selection<'_>) -> Vec<HandlerInfo> {
        match of {
            Selection::Type(event) => dispatcher.list_type(event),
            Selection::Fire(event) => dispatcher.list_fire(&event),
        }
    }

    #[inline(always)]
    fn has_handlers(&self, dispatcher: &Dispatcher, event: &'static EventType) -> bool {
        dispatcher.reaches_any(event)
    }

    /// A sync fire for another copy.
    #[cfg(feature = "native")]
    fn fire(&self, Fire { dispatcher, event, options, trace }: Fire<'_>) -> Outcome {
        dispatcher.fire(event, &options, trace)
    }

    /// The future is as `Send` as the event and its state are, which `FireFuture` answers for.
    fn fire_async<'a>(&self, fire: Fire<'a>, placement: Placement<'a>) -> PlacedFuture<'a, Outcome> {
        PlacedFuture::walk(placement, walk::fire_async(fire.dispatcher, fire.event, fire.options, fire.trace))
    }

    /// Calls `body` once, under the lock, unless that cannot be had.
    fn locked(&self, lock: &Lock, mode: Mode, body: &mut dyn FnMut(Proof<'_>)) -> Result<(), FailureKind> {
        Thread::with(|thread| lock.acquire(&thread.locks, mode).map(|guard| guard.run(body)))
    }
}

/// This copy's own runtime.
pub(super) struct Local;

impl Runtime for Local {}
