//! A baked handler list, and the loop over it.

use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::NonNull;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};

use super::callable::Thunk;
use super::frame::Frame;
use super::handler::{Handler, Target};
use crate::FailureKind;
use crate::flow::Reply;
use crate::report::panic_message;
use crate::sync::ArcEdge;

/// One handler in one list. It owns nothing, so that a list is copied as plain memory.
pub(super) struct Entry {
    /// A [`Thunk`]: the handler's own, or `detour`. Unregistering overwrites it, which spares fires a check.
    call: AtomicPtr<()>,
    state: NonNull<u8>,
    /// Where the handler's event lies inside the list's.
    offset: usize,
    handler: NonNull<Handler>,
}

// SAFETY: the pointers stand for a `&Handler`, which is `Send` and `Sync`, and for that handler's own state pointer.
unsafe impl Send for Entry {}
// SAFETY: as above.
unsafe impl Sync for Entry {}

fn detour(_: NonNull<u8>, _: NonNull<u8>, _: &Frame) -> Reply {
    Reply::with(Reply::DETOUR)
}

impl Entry {
    /// # Safety
    ///
    /// The handler must outlive every use of the entry and of its copies.
    pub unsafe fn new(handler: &Arc<Handler>, offset: usize, timed: bool) -> Self {
        let entry = Self {
            call: AtomicPtr::default(),
            state: handler.state_address(),
            offset,
            // SAFETY: an `Arc` is never null. Unlike a reference, this pointer may reach the reference count.
            handler: unsafe { NonNull::new_unchecked(Arc::as_ptr(handler).cast_mut()) },
        };
        entry.refresh(timed);
        entry
    }

    /// A copy for the list of an event that holds this list's event at `offset`.
    #[inline]
    pub fn shifted(&self, offset: usize) -> Self {
        Self { call: AtomicPtr::new(self.call.load(Relaxed)), offset: self.offset + offset, ..*self }
    }

    /// Points the entry at its handler if that can be called directly, and at the detour if not.
    pub fn refresh(&self, timed: bool) {
        let thunk: Thunk = self.handler().direct().filter(|_| !timed).unwrap_or(detour);
        self.call.store(thunk as *mut (), Relaxed);
    }

    #[inline(always)]
    pub fn handler(&self) -> &Handler {
        // SAFETY: promised to `new`.
        unsafe { self.handler.as_ref() }
    }

    /// Compares addresses, without touching the handler.
    #[inline]
    pub fn is(&self, handler: &Arc<Handler>) -> bool {
        std::ptr::eq(self.handler.as_ptr(), Arc::as_ptr(handler))
    }
}

/// The handlers of one event type and of its ancestors, in running order.
pub(super) struct List {
    pub entries: Box<[Entry]>,
    /// Handlers of this list that the bus has let go of. The bus keeps the others alive.
    orphans: Mutex<Vec<Arc<Handler>>>,
    last_use: ArcEdge,
}

impl Drop for List {
    fn drop(&mut self) {
        self.last_use.mark();
    }
}

/// A list that a fire protects by its reference count.
pub(super) struct Counted(pub Arc<List>);

impl std::ops::Deref for Counted {
    type Target = List;

    #[inline]
    fn deref(&self) -> &List {
        &self.0
    }
}

impl Drop for Counted {
    #[inline]
    fn drop(&mut self) {
        self.last_use.mark();
    }
}

impl List {
    /// There is no empty list.
    pub fn new(entries: Vec<Entry>) -> Option<Arc<Self>> {
        (!entries.is_empty()).then(|| {
            Arc::new(Self { entries: entries.into(), orphans: Mutex::default(), last_use: ArcEdge::default() })
        })
    }

    /// If the list names `handler`, which is marked as removed, disarms its entry and keeps it alive.
    pub fn adopt(&self, handler: &Arc<Handler>) {
        if let Some(entry) = self.entries.iter().find(|entry| entry.is(handler)) {
            entry.refresh(false);
            self.orphans.lock().unwrap_or_else(PoisonError::into_inner).push(Arc::clone(handler));
        }
    }
}

/// What is left of a walk.
#[derive(Clone, Copy)]
pub(super) struct Cursor<'a> {
    rest: &'a [Entry],
    event: NonNull<u8>,
}

impl<'a> Cursor<'a> {
    /// # Safety
    ///
    /// `event` points at an exclusively borrowed event of the type that `list` was baked for. The caller lets the
    /// handlers take turns with it, except that read-only ones may overlap.
    #[inline(always)]
    pub unsafe fn new(list: &'a List, event: NonNull<u8>) -> Self {
        Self { rest: &list.entries, event }
    }

    pub fn empty() -> Self {
        Self { rest: &[], event: NonNull::dangling() }
    }

    /// Calls handlers straight from their entries until one has something to say, and stops on that one.
    #[inline(always)]
    pub fn run_direct(&mut self, frame: &Frame) -> Option<Reply> {
        let event = self.event;
        let rest = &mut self.rest;
        // One guard around the loop costs nothing until something panics; `rest` then says where.
        let result = catch_unwind(AssertUnwindSafe(
            #[inline(always)]
            || {
                while let [entry, tail @ ..] = *rest {
                    // SAFETY: `call` always holds a thunk; it is for this state, and for the event at this offset.
                    let reply = ManuallyDrop::new(unsafe {
                        let thunk = std::mem::transmute::<*mut (), Thunk>(entry.call.load(Relaxed));
                        thunk(entry.state, event.add(entry.offset), frame)
                    });
                    if reply.flags != 0 {
                        std::hint::cold_path();
                        return Some(ManuallyDrop::into_inner(reply));
                    }
                    *rest = tail;
                }
                None
            },
        ));
        result.unwrap_or_else(|payload| Some(Reply::failed(FailureKind::Panic(panic_message(payload)))))
    }

    /// The handler whose turn it is.
    #[inline]
    pub fn peek(&self) -> Option<Target<'a>> {
        { *self }.next()
    }

    /// The handlers that are left.
    pub fn upcoming(&self) -> impl Iterator<Item = &'a Handler> + use<'a> {
        self.rest.iter().map(Entry::handler)
    }
}

impl<'a> Iterator for Cursor<'a> {
    type Item = Target<'a>;

    #[inline]
    fn next(&mut self) -> Option<Target<'a>> {
        let entry = self.rest.split_off_first()?;
        // SAFETY: the entry's handler is alive, and takes the event that lies at its offset.
        Some(unsafe { Target::new(entry.handler, self.event.add(entry.offset)) })
    }
}
