//! A handler list.
//!
//! Two invariants make a turn safe to take, and `editor` keeps both. An entry sits only in lists of its handler's
//! event type and of that type's descendants, with the offset of that type inside the list's event. And its handler
//! lives for as long as the list can be walked.

#![allow(unsafe_code)]

use std::ptr::NonNull;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};

use super::marks::{self, Marks};
use crate::handler::{Handler, Pointer, SyncFn};
use crate::support::sync::LoomEdge;
use crate::vocabulary::EventType;

/// One handler in one list. It owns nothing, so that a list is copied as plain memory.
pub(crate) struct Entry {
    pub marks: AtomicU32,
    /// Where the handler's event lies inside the list's. A trait is looked for at each turn instead.
    pub offset: u32,
    /// The function for the handler's whole call, and what that takes first.
    pub function: SyncFn,
    pub argument: Pointer,
    handler: NonNull<Handler>,
}

// SAFETY: the pointers stand for a `&Handler`, which is `Send` and `Sync`, and for a field of it.
unsafe impl Send for Entry {}
// SAFETY: as above.
unsafe impl Sync for Entry {}

impl Entry {
    /// An entry for the list of the handler's own event. It may be used only while the handler is alive.
    pub fn new(handler: &Arc<Handler>, timed: bool) -> Self {
        let (function, argument) = handler.whole_call();
        // Unlike a reference, this pointer may reach the reference count.
        let pointer: NonNull<Handler> = NonNull::new(Arc::as_ptr(handler).cast_mut()).expect("an Arc is never null");
        let marks = AtomicU32::new(marks::of(handler) | marks::when(timed, marks::TIMED));
        Self { marks, offset: 0, function, argument, handler: pointer }
    }

    /// A copy for the list of an event that holds this list's event at `offset`.
    #[inline]
    pub fn shifted(&self, offset: usize) -> Self {
        let offset: u32 = u32::try_from(self.offset as usize + offset).expect("an event is smaller than 4 GiB");
        Self { marks: AtomicU32::new(self.marks.load(Relaxed)), offset, ..*self }
    }

    #[inline]
    pub fn has(&self, marks: Marks) -> bool {
        self.marks.load(Relaxed) & marks != 0
    }

    #[inline(always)]
    pub fn handler(&self) -> &Handler {
        // SAFETY: an entry is used only while its handler is alive.
        unsafe { self.handler.as_ref() }
    }

    /// A reference to the handler that outlasts the list.
    pub fn share_handler(&self) -> Arc<Handler> {
        // SAFETY: the pointer came from an `Arc` that is alive.
        unsafe {
            Arc::increment_strong_count(self.handler.as_ptr());
            Arc::from_raw(self.handler.as_ptr())
        }
    }

    /// Identifies the handler, without touching it.
    #[inline]
    pub fn address(&self) -> usize {
        self.handler.addr().get()
    }

    /// Sets or clears marks, also for the fires that are under way. Only the editor does that.
    pub fn set_marks(&self, marks: Marks, set: bool) {
        self.marks.store((self.marks.load(Relaxed) & !marks) | marks::when(set, marks), Relaxed);
    }
}

/// The handlers that one event type reaches, or those of one target, in running order.
pub(crate) struct List {
    pub entries: Box<[Entry]>,
    /// How many of the handlers have `before` or `after`.
    pub constrained: usize,
    /// Whether it also serves descendants that have no list, as it is: no handler is `exact` or takes a trait.
    pub is_inheritable: bool,
    /// In a target's list, the event that every handler takes, if there is one.
    pub common_event: Option<&'static EventType>,
    /// Handlers of this list that the bus has let go of. The bus keeps the others alive.
    orphans: Mutex<Vec<Arc<Handler>>>,
    /// For those who hold the list by its reference count to mark when they let go.
    pub last_use: LoomEdge,
}

impl List {
    /// There is no empty list.
    pub fn new(entries: Vec<Entry>, constrained: usize) -> Option<Arc<Self>> {
        let event_of = |entry: &Entry| entry.handler().info().event();
        let first: &Entry = entries.first()?;
        let common_event: Option<&'static EventType> = event_of(first).filter(|event| {
            first.handler().target.is_some() && entries.iter().all(|entry| event_of(entry) == Some(event))
        });
        Some(Arc::new(Self {
            is_inheritable: !entries.iter().any(|entry| entry.has(marks::EXACT | marks::OF_TRAIT)),
            common_event,
            entries: entries.into(),
            constrained,
            orphans: Mutex::default(),
            last_use: LoomEdge::default(),
        }))
    }

    /// Keeps `handler` alive for as long as the list is.
    pub fn adopt(&self, handler: &Arc<Handler>) {
        self.orphans.lock().unwrap_or_else(PoisonError::into_inner).push(Arc::clone(handler));
    }
}

impl Drop for List {
    fn drop(&mut self) {
        self.last_use.mark();
    }
}
