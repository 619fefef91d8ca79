//! What a copy of this crate does with its own statics and thread-locals.

use std::num::NonZeroU64;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crate::dispatch::{self, AsyncWalk, Change, Dispatcher, ErasedEvent, FireOptions, Garbage, Record, Refusal, Slot};
use crate::handler::{Code, ListenerValue, TargetValue};
use crate::lock::{Lock, Mode};
use crate::support::CopyId;
use crate::vocabulary::{EventType, FailureKind, HandlerInfo, ListenerId, Outcome};

pub(super) type BoxedWalk<'a> = Pin<Box<dyn Future<Output = Outcome> + 'a>>;

/// Whose handlers to list, in running order.
pub enum Selection<'a> {
    /// Those that fires of a type on the bus reach, with those of every target.
    Type(&'static EventType),
    /// Those that a fire of this very event reaches.
    Fire(ErasedEvent<'a>),
    /// Those that listen to one target.
    Target(&'a TargetValue),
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

    /// Code and a value that do what these do, and that the walk may call.
    fn adapt(&self, code: Code, value: Arc<ListenerValue>) -> (Code, Arc<ListenerValue>) {
        (code, value)
    }

    fn next_id(&self) -> ListenerId {
        static LAST: AtomicU64 = AtomicU64::new(0);
        ListenerId(NonZeroU64::MIN.saturating_add(LAST.fetch_add(1, Relaxed)))
    }

    fn change(&self, dispatcher: &Dispatcher, change: &Change<'_>) -> Result<Garbage, Refusal> {
        dispatcher.apply(change)
    }

    fn set_timed(&self, dispatcher: &Dispatcher, timed: bool, slow: Option<Duration>) {
        dispatcher.apply_timed(timed, slow);
    }

    fn handlers(&self, dispatcher: &Dispatcher, of: Selection<'_>) -> Vec<HandlerInfo> {
        match of {
            Selection::Type(event) => dispatcher.list_type(event),
            Selection::Fire(event) => dispatcher.list_fire(&event),
            Selection::Target(target) => dispatcher.list_target(target),
        }
    }

    #[inline(always)]
    fn has_handlers(&self, dispatcher: &Dispatcher, event: &'static EventType) -> bool {
        dispatcher.reaches_any(event)
    }

    fn fire<'o>(
        &self,
        dispatcher: &Dispatcher,
        event: ErasedEvent<'_>,
        options: &FireOptions<'_>,
        trace: Record<'_>,
        slot: Slot<'o>,
    ) -> &'o mut Outcome {
        dispatch::fire(dispatcher, event, options, trace, slot)
    }

    /// An async fire for another copy, whose own walk may be laid out differently.
    fn boxed_walk<'a>(
        &self,
        dispatcher: &'a Dispatcher,
        event: ErasedEvent<'a>,
        options: FireOptions<'a>,
        trace: Record<'a>,
    ) -> BoxedWalk<'a> {
        Box::pin(AsyncWalk::new(dispatcher, event, options, trace))
    }

    /// Calls `body` once, under the lock, unless that cannot be had.
    fn locked(&self, lock: &Lock, mode: Mode, body: &mut dyn FnMut()) -> Result<(), FailureKind> {
        lock.acquire(mode).map(|guard| guard.run(body))
    }
}

/// This copy's own runtime.
pub(super) struct Local;

impl Runtime for Local {}
