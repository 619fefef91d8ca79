//! One handler's turn with one event. Each way of calling erased code during a fire is a method here.

#![allow(unsafe_code)]

use std::ops::Range;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crate::dispatch::frame::Frame;
use crate::dispatch::lists::list::Entry;
use crate::dispatch::lists::marks::{self, Marks};
use crate::dispatch::lists::merge::Merge;
use crate::dispatch::lists::published_lists::Reached;
use crate::handler::{Body, EventCopy, Handler, HandlerFuture, Placement, Pointer};
use crate::lock::Ticket;
use crate::vocabulary::{EventType, FailureKind, Outcome, Reply, Skip, WidePointer};

/// A handler together with the event that it is about to get. Walks let the handlers take turns with the event, except
/// that read-only ones may overlap.
#[derive(Clone, Copy)]
pub(super) struct Turn<'a> {
    entry: &'a Entry,
    /// What the entry's offset is added to. For a handler of a trait, the event that was fired.
    list_event: Pointer,
    pub frame: &'a Frame,
}

impl<'a> Turn<'a> {
    #[inline(always)]
    pub fn marks(self) -> Marks {
        self.entry.marks.load(Relaxed)
    }

    #[inline(always)]
    pub fn handler(self) -> &'a Handler {
        self.entry.handler()
    }

    pub fn share_handler(self) -> Arc<Handler> {
        self.entry.share_handler()
    }

    /// The event, as the type that the handler takes, if that is no trait.
    #[inline(always)]
    fn event(self) -> Pointer {
        // SAFETY: the offset is that of a field of the event.
        unsafe { self.list_event.add(self.entry.offset as usize) }
    }

    /// Gives `call` the event as the handler takes it: for a trait, the address of a pointer to the trait object.
    #[inline(always)]
    fn with_event<R>(self, call: impl FnOnce(Pointer) -> R) -> R {
        let object: WidePointer;
        let event: Pointer = if self.entry.has(marks::OF_TRAIT) {
            object = as_trait_object(self.handler(), self.frame.event(), self.list_event);
            object.address()
        } else {
            self.event()
        };
        call(event)
    }

    /// Makes the whole call of a sync handler that takes no trait.
    #[inline(always)]
    pub fn call_unmarked(self) -> Reply {
        self.call_with(self.event())
    }

    /// Makes the whole call of a sync handler.
    #[inline(always)]
    pub fn call(self) -> Reply {
        self.with_event(|event| self.call_with(event))
    }

    #[inline(always)]
    fn call_with(self, event: Pointer) -> Reply {
        // SAFETY: the function is for this argument. Here and below, the cursor was promised the event and the frame.
        unsafe { (self.entry.function)(self.entry.argument, event, self.frame.erased()) }
    }

    pub fn ask_filter(self) -> Reply {
        // SAFETY: see `call_with`.
        self.with_event(|event| unsafe { self.handler().ask_filter(event, self.frame.erased()) })
    }

    /// Blocks for a sync handler's lock, and then calls it without its filter, unless it has been removed meanwhile.
    #[cold]
    pub fn call_blocking(&self) -> Result<Reply, Skip> {
        let Some((lock, mode)) = &self.handler().lock else { return Ok(self.call_holding(None)) };
        match lock.acquire(*mode) {
            Ok(_) if self.marks() & marks::REMOVED != 0 => Err(Skip::Unregistered),
            Ok(guard) => Ok(guard.run(|| self.call_body())),
            Err(kind) => Ok(Reply::failed(kind)),
        }
    }

    /// Calls a sync handler without its filter.
    ///
    /// # Panics
    ///
    /// Unless the ticket holds the handler's lock, or there is none.
    pub fn call_holding(self, ticket: Option<&Ticket>) -> Reply {
        assert!(self.handler().is_unlocked_by(ticket));
        self.call_body()
    }

    fn call_body(self) -> Reply {
        // SAFETY: see `call_with`, and both callers hold the lock.
        self.with_event(|event| unsafe { self.handler().call_body(event, self.frame.erased()) })
    }

    /// Calls a handler of the outcome.
    pub fn tell(self, outcome: &Outcome) -> Reply {
        let Body::Outcome(function) = self.handler().body else { return Reply::failed(FailureKind::NeedsAsync) };
        // SAFETY: see `call_with`, and `Handler::new` checked that it takes this listener without a lock.
        unsafe { function(self.handler().listener.address, self.event(), self.frame.erased(), outcome) }
    }

    /// A clone of the event, if the handler is detached. The error is the message of a panic.
    pub fn copy_event(self) -> Option<Result<EventCopy, String>> {
        // SAFETY: see `call_with`.
        if let Body::Detached(_, copy) = self.handler().body { Some(unsafe { copy(self.event()) }) } else { None }
    }

    /// The future of an async handler.
    ///
    /// # Safety
    ///
    /// The handler's lock, if it has one, is held until the future has been dropped or leaked.
    #[inline(always)]
    pub unsafe fn start(self, placement: Placement<'static>) -> HandlerFuture<'a> {
        let Body::Async(start) = self.handler().body else { unreachable!("only an async handler is started") };
        // SAFETY: see `call_with`.
        self.with_event(|event| unsafe {
            start(self.handler().listener.address, event, self.frame.erased(), placement)
        })
    }
}

#[inline(never)]
fn as_trait_object(handler: &Handler, fired: &EventType, event: Pointer) -> WidePointer {
    let view = handler.info().event().and_then(|wanted| fired.view_as(wanted));
    let (view, offset) = view.expect("two libraries disagree about the traits of an event that they share");
    (view.cast)(event.as_ptr().wrapping_add(offset))
}

/// Where a walk stands.
pub(super) trait Cursor<'a> {
    /// The turn that is due.
    fn peek(&self) -> Option<Turn<'a>>;

    /// Moves past the turn that is due. There has to be one.
    fn advance(&mut self);

    #[inline(always)]
    fn next(&mut self) -> Option<Turn<'a>> {
        self.peek().inspect(|_| self.advance())
    }
}

/// The turns that are left of a walk over one list.
#[derive(Clone, Copy)]
pub(super) struct Turns<'a> {
    /// A slice, as two pointers: it costs the loop less.
    next: *const Entry,
    end: *const Entry,
    event: Pointer,
    frame: &'a Frame,
}

impl<'a> Turns<'a> {
    /// # Safety
    ///
    /// `event` points at the event of the list that `entries` are of, or at the fired one if they take a trait, and
    /// `frame` is that of its fire. The list lives, and the event is exclusively borrowed, for as long as the turns
    /// are used.
    #[inline(always)]
    pub unsafe fn new(entries: &[Entry], event: Pointer, frame: &'a Frame) -> Self {
        let entries: Range<*const Entry> = entries.as_ptr_range();
        Self { next: entries.start, end: entries.end, event, frame }
    }
}

impl<'a> Cursor<'a> for Turns<'a> {
    #[inline(always)]
    fn peek(&self) -> Option<Turn<'a>> {
        if self.next >= self.end {
            return None;
        }
        // SAFETY: it points into the list.
        Some(Turn { entry: unsafe { &*self.next }, list_event: self.event, frame: self.frame })
    }

    #[inline(always)]
    fn advance(&mut self) {
        self.next = self.next.wrapping_add(1);
    }
}

/// The turns that are left of a walk over all the lists that a fire reaches.
pub(super) struct MergedTurns<'a> {
    /// A lone list, or the one entry of `rest` that is due.
    run: Turns<'a>,
    rest: Option<Merge<'a>>,
    event: Pointer,
}

impl<'a> MergedTurns<'a> {
    /// # Safety
    ///
    /// `event` points at the event that is fired, and `lists` and `frame` are those of its fire. The event is
    /// exclusively borrowed for as long as the turns are used.
    #[inline(always)]
    pub unsafe fn new(lists: &'a Reached<'_>, event: Pointer, frame: &'a Frame) -> Self {
        let mut turns = Self { run: Turns { next: ptr::null(), end: ptr::null(), event, frame }, rest: None, event };
        match lists.lone(frame.event()) {
            Some((entries, offset)) => turns.set_run(entries, offset),
            None => turns.start_merging(lists),
        }
        turns
    }

    #[inline(always)]
    fn set_run(&mut self, entries: &'a [Entry], offset: usize) {
        // SAFETY: promised to `new`, and the lists gave both.
        self.run = unsafe { Turns::new(entries, self.event.add(offset), self.run.frame) };
    }

    #[inline(never)]
    fn start_merging(&mut self, lists: &'a Reached<'_>) {
        self.rest = Some(lists.merge(self.run.frame.event()));
        self.take_next_of_rest();
    }

    #[inline(never)]
    fn take_next_of_rest(&mut self) {
        if let Some((entry, offset)) = self.rest.as_mut().and_then(Merge::next) {
            self.set_run(std::slice::from_ref(entry), offset);
        }
    }
}

impl<'a> Cursor<'a> for MergedTurns<'a> {
    #[inline(always)]
    fn peek(&self) -> Option<Turn<'a>> {
        self.run.peek()
    }

    #[inline(always)]
    fn advance(&mut self) {
        self.run.advance();
        if self.rest.is_some() {
            self.take_next_of_rest();
        }
    }
}
