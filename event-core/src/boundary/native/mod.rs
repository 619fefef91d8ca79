//! Lets the copy of this crate inside a native plugin use its host's runtime.

#![allow(unsafe_code)]

mod shield;

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, PoisonError, RwLock};

use super::runtime::{BoxedWalk, Local, Runtime};
use crate::dispatch::{Change, Dispatcher, ErasedEvent, FireOptions, Frame, Garbage, Refusal, Slot, Steps};
use crate::handler::{Code, Handler, ListenerValue};
use crate::lock::{Lock, Mode};
pub use crate::support::CopyId;
use crate::vocabulary::{EventType, FailureKind, Identity, Key, ListenerId, Outcome, Parent};

type Translate = Box<dyn Fn(&'static EventType) -> &'static EventType + Send + Sync>;

/// The host, as one library sees it.
pub struct Host {
    runtime: &'static dyn Runtime,
    translate: Translate,
}

impl Host {
    /// Differs between builds that lay out the types which cross differently, as far as sizes show it.
    pub const LAYOUT: [usize; 7] = [
        size_of::<Self>(),
        size_of::<EventType>(),
        size_of::<Frame>(),
        size_of::<Handler>(),
        size_of::<ListenerValue>(),
        size_of::<Outcome>(),
        size_of::<Lock>(),
    ];

    /// Whether this copy can time handlers out.
    pub const HAS_TIMER: bool = cfg!(feature = "tokio");

    /// This copy as a host. `translate` gives the type that stands for one of the library's in this process.
    pub fn new(translate: Translate) -> Self {
        Self { runtime: &Local, translate }
    }
}

/// A library's runtime: it translates event types, contains its own panics, and leaves the rest to the host.
pub(super) struct Joined {
    host: &'static Host,
    /// By the library's own key.
    translated: RwLock<HashMap<Key, &'static EventType>>,
}

static JOINED: OnceLock<Joined> = OnceLock::new();

/// Makes this copy of the crate use `host`. Later calls do nothing.
///
/// # Safety
///
/// This copy has not fired yet, allocates with the host's allocator, and is never unloaded. The host's copy is the
/// same version, built by the same compiler. Its `translate` returns only types that are laid out like its argument.
pub unsafe fn join(host: &'static Host) {
    JOINED.get_or_init(|| Joined { host, translated: RwLock::default() });
}

#[inline(always)]
pub(super) fn joined() -> Option<&'static Joined> {
    JOINED.get()
}

impl Joined {
    fn retype<'a>(&self, mut event: ErasedEvent<'a>) -> ErasedEvent<'a> {
        event.ty = self.event_type(event.ty);
        event
    }
}

impl Runtime for Joined {
    fn copy(&self) -> CopyId {
        self.host.runtime.copy()
    }

    fn event_type(&self, event: &'static EventType) -> &'static EventType {
        let known = self.translated.read().unwrap_or_else(PoisonError::into_inner).get(&event.key()).copied();
        known.unwrap_or_else(|| {
            let translated: &EventType = (self.host.translate)(event);
            self.translated.write().unwrap_or_else(PoisonError::into_inner).entry(event.key()).or_insert(translated)
        })
    }

    fn adapt(&self, code: Code, value: Arc<ListenerValue>) -> (Code, Arc<ListenerValue>) {
        let (body, value) = shield::wrap(code.body, value);
        (Code { body, locking_body: None, event: code.event.map(|event| self.event_type(event)), ..code }, value)
    }

    fn next_id(&self) -> ListenerId {
        self.host.runtime.next_id()
    }

    fn change(&self, dispatcher: &Dispatcher, change: &Change<'_>) -> Result<Garbage, Refusal> {
        self.host.runtime.change(dispatcher, change)
    }

    fn has_handlers(&self, dispatcher: &Dispatcher, event: &'static EventType) -> bool {
        self.host.runtime.has_handlers(dispatcher, self.event_type(event))
    }

    fn fire<'o>(
        &self,
        dispatcher: &Dispatcher,
        event: ErasedEvent<'_>,
        options: &FireOptions<'_>,
        steps: Steps<'_>,
        slot: Slot<'o>,
    ) -> &'o mut Outcome {
        self.host.runtime.fire(dispatcher, self.retype(event), options, steps, slot)
    }

    fn boxed_walk<'a>(
        &self,
        dispatcher: &'a Dispatcher,
        event: ErasedEvent<'a>,
        options: FireOptions<'a>,
        steps: Steps<'a>,
    ) -> BoxedWalk<'a> {
        self.host.runtime.boxed_walk(dispatcher, self.retype(event), options, steps)
    }

    fn locked(&self, lock: &Lock, mode: Mode, body: &mut dyn FnMut()) -> Result<(), FailureKind> {
        self.host.runtime.locked(lock, mode, body)
    }
}

/// A library's event type under a new identity, or under that of `same_as`, and with `parent` for its parent.
///
/// # Safety
///
/// `same_as` is laid out like `event`, and `parent` like its parent.
pub unsafe fn adopt(
    event: &EventType,
    same_as: Option<&EventType>,
    parent: Option<&'static EventType>,
) -> &'static EventType {
    static LAST: AtomicU64 = AtomicU64::new(0);
    let fresh = || [LAST.fetch_add(1, Relaxed).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(32), 0];
    let id = Identity::Assigned(same_as.map_or_else(fresh, EventType::key));
    let parent: Option<Parent> = event.parent.zip(parent).map(|(old, event)| Parent { event, ..old });
    Box::leak(Box::new(EventType { id, parent, ..*event }))
}
