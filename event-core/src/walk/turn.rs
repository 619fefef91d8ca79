//! Lending the fired event to one handler after another. Every call of erased code during a fire is made here.
//!
//! [`Turns`] owns the borrow of the event, and has checked that each list which it walks is for that event or an
//! ancestor. A [`Turn`] borrows from it, so two turns exist together only in a group of handlers that all just read.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::NonNull;
use std::sync::Arc;

use super::progress::Progress;
use crate::dispatch::{ErasedEvent, Frame};
use crate::handler::{Body, EventCopy, Handler, HandlerFuture, Placement, Pointer};
use crate::lists::marks::{self, Marks};
use crate::lists::{Entry, List, Lists, Merge};
use crate::lock::Proof;
use crate::support::{panic_message, seldom};
use crate::vocabulary::{Outcome, Reply, WidePointer};

/// The turns that are left of a fire.
pub(super) struct Turns<'a> {
    /// Entries that follow each other. The first is due.
    run: &'a [Entry],
    /// Where the runs after it come from, if there are several lists.
    merge: Option<Merge<'a>>,
    event: ErasedEvent<'a>,
    /// The event that the lists are for, which lies inside the fired one.
    list_event: Pointer,
    frame: &'a Frame<'a>,
}

/// Why [`Turns::take_plain_turns`] stopped.
pub(super) enum Pause {
    /// No turn is left.
    Finished,
    /// The turn that is due has marks, and has not been begun.
    Marked,
    /// The turn that is due has been begun, and this is its reply.
    Replied(Reply),
}

impl<'a> Turns<'a> {
    /// There are none until [`start`](Self::start). `frame` is that of the event's fire.
    #[inline(always)]
    pub fn new(event: ErasedEvent<'a>, frame: &'a Frame<'a>) -> Self {
        Self { run: &[], merge: None, list_event: event.address(), event, frame }
    }

    /// Takes up the lists, and has `heeded` leave out the `exact` handlers if they are an ancestor's.
    #[inline(always)]
    pub fn start(&mut self, lists: &'a Lists<'_>, heeded: &mut Marks) {
        let Some(first) = lists.main().or_else(|| lists.of_targets().first().copied()) else { return };
        if !first.is_for(self.event.ty()) {
            // SAFETY: the offset is that of an ancestor inside the fired event.
            self.list_event = unsafe { self.event.address().add(first.offset_in(self.event.ty())) };
            *heeded |= marks::EXACT;
        }
        self.run = first.entries();
        if lists.of_targets().len() > usize::from(lists.main().is_none()) {
            self.start_merge(lists, first, *heeded & marks::EXACT);
        }
    }

    #[inline(never)]
    fn start_merge(&mut self, lists: &'a Lists<'_>, first: &List, unreached: Marks) {
        assert!(lists.of_targets().iter().all(|list| list.is_for_same_event_as(first)));
        let merge: &mut Merge<'a> = self.merge.insert(Merge::new());
        merge.start(lists.main().into_iter().chain(lists.of_targets().iter().copied()), unreached);
        self.run = merge.next().unwrap_or_default();
    }

    #[inline(always)]
    pub fn event(&mut self) -> &mut ErasedEvent<'a> {
        &mut self.event
    }

    /// The entry whose turn is due. One that is not for this event has none.
    pub fn due(&mut self, heeded: Marks) -> Option<&'a Entry> {
        loop {
            match self.run {
                [] => self.run = self.merge.as_mut()?.next()?,
                [entry, rest @ ..] if entry.has(heeded & marks::EXACT) => self.run = rest,
                [entry, ..] => return Some(entry),
            }
        }
    }

    /// The turn that is due.
    ///
    /// # Panics
    ///
    /// If none has been found to be due.
    #[inline]
    pub fn take(&mut self) -> Turn<'_, 'a> {
        Turn::new(self.run.split_off_first().expect("a turn is due"), self.list_event, self.frame)
    }

    /// The turn that is due and the next ones, for as long as they are concurrent and `is_member` agrees.
    pub fn take_group(
        &mut self,
        heeded: Marks,
        is_member: impl Fn(&Entry) -> bool,
    ) -> impl Iterator<Item = Turn<'_, 'a>> {
        std::iter::from_fn(move || {
            // `Handler::new` refuses a concurrent handler that may change the event.
            let entry: &Entry =
                self.due(heeded).filter(|entry| entry.info().options().concurrent && is_member(entry))?;
            self.run = &self.run[1..];
            Some(Turn::new(entry, self.list_event, self.frame))
        })
    }

    /// Takes the turns that need no more than a call and a look at the flag. This is where a fire spends its time.
    #[inline(always)]
    pub fn take_plain_turns(&mut self, progress: &mut Progress<'a>) -> Pause {
        let (list_event, frame, flag) = (self.list_event, self.frame, self.event.plain_flag());
        let (mut run, mut heeded) = (self.run.iter(), progress.heeded | marks::OF_TRAIT);
        // One guard around the loop costs nothing until a handler panics.
        let pause = catch_unwind(AssertUnwindSafe(
            #[inline(always)]
            || loop {
                while let Some(entry) = run.clone().next() {
                    let mut turn: Turn<'_, 'a> = Turn::new(entry, list_event, frame);
                    let reply: Reply = match entry.marks() & heeded {
                        // SAFETY: an entry that lacks the mark `OF_TRAIT` takes the event itself.
                        0 => unsafe { entry.call().run(turn.event, frame.erased()) },
                        marks::IGNORES_CANCELLED => {
                            run.next();
                            continue;
                        }
                        marks::OF_TRAIT => turn.call(),
                        _ => return Pause::Marked,
                    };
                    if !matches!(reply, Reply::Continue | Reply::Filtered) {
                        seldom();
                        return Pause::Replied(reply);
                    }
                    // It owns nothing, which the compiler would find out only at run time.
                    std::mem::forget(reply);
                    // SAFETY: the flag is a constant or a `bool` inside the event, and no handler has the event now.
                    if unsafe { flag.read() } != (heeded & marks::IGNORES_CANCELLED != 0) {
                        seldom();
                        heeded ^= marks::IGNORES_CANCELLED;
                        (progress.heeded, progress.changed_flag) = (heeded, Some(entry));
                    }
                    run.next();
                }
                let Some(next) = self.merge.as_mut().and_then(next_run) else { return Pause::Finished };
                run = next.iter();
            },
        ));
        self.run = run.as_slice();
        pause.unwrap_or_else(|payload| Pause::Replied(Reply::panicked(panic_message(payload))))
    }
}

#[inline(never)]
fn next_run<'a>(merge: &mut Merge<'a>) -> Option<&'a [Entry]> {
    merge.next()
}

/// One handler's leave to use the event for `'t`.
pub(super) struct Turn<'t, 'a> {
    entry: &'a Entry,
    /// The event that the handler takes, or that implements its trait.
    event: Pointer,
    frame: &'a Frame<'a>,
    borrow: PhantomData<&'t mut ()>,
}

impl<'t, 'a> Turn<'t, 'a> {
    /// `list_event` is the event that the entry's list is for.
    #[inline(always)]
    fn new(entry: &'a Entry, list_event: Pointer, frame: &'a Frame<'a>) -> Self {
        // SAFETY: an entry's offset is that of an ancestor inside its list's event.
        Self { entry, event: unsafe { list_event.add(entry.offset()) }, frame, borrow: PhantomData }
    }

    #[inline(always)]
    pub fn entry(&self) -> &'a Entry {
        self.entry
    }

    #[inline(always)]
    pub fn frame(&self) -> &'a Frame<'a> {
        self.frame
    }

    /// Gives `call` the event as the handler takes it: for a trait, the address of a pointer to the trait object.
    #[inline(always)]
    fn with_event<R>(&mut self, call: impl FnOnce(Pointer, Pointer) -> R) -> R {
        let object: Option<WidePointer> = self.entry.cast().map(|cast| cast(self.event.as_ptr()));
        call(object.as_ref().map_or(self.event, WidePointer::address), self.frame.erased())
    }

    /// Makes the handler's whole call.
    #[inline(always)]
    pub fn call(&mut self) -> Reply {
        let entry: &Entry = self.entry;
        // SAFETY: the entry owns the handler whose call this is, and the turn has the event in the form that it takes.
        self.with_event(|event, frame| unsafe { entry.call().run(event, frame) })
    }

    /// Calls a sync handler without its filters.
    ///
    /// # Panics
    ///
    /// If it is not sync, or has a lock that `proof` is not for.
    pub fn call_body(&mut self, proof: Option<Proof<'_>>) -> Reply {
        let handler: &Handler = self.entry.handler();
        // SAFETY: the turn has the event in the form that the handler takes.
        self.with_event(|event, frame| unsafe { call_body(handler, event, frame, proof) })
    }

    /// Calls a handler of the outcome without its filters.
    pub fn tell(&mut self, outcome: &Outcome) -> Reply {
        let body = self.entry.handler().body();
        let Body::Outcome(function) = body.code().body else {
            unreachable!("only a handler of the outcome is told it")
        };
        // SAFETY: bound code of this kind fits its value and needs no lock, and the turn has its event.
        self.with_event(|event, frame| unsafe { function(body.value().address(), event, frame, outcome) })
    }

    /// A detached handler with its own clone of the event. The error is the message of a panic.
    pub fn detach(&mut self) -> Result<DetachedTurn, String> {
        let handler: Arc<Handler> = Arc::clone(self.entry.handler());
        let Body::Detached(_, copy) = handler.body().code().body else {
            unreachable!("only a detached handler is detached")
        };
        // SAFETY: the turn has the event that the handler's code was made for.
        Ok(DetachedTurn { copy: self.with_event(|event, _| unsafe { copy(event) })?, handler })
    }

    /// The future of an async handler.
    ///
    /// # Safety
    ///
    /// The turn is not used again while the future lives. The handler's lock, if it has one, is held until the future
    /// has been dropped or leaked.
    #[inline(always)]
    pub unsafe fn start(&mut self, placement: Placement<'static>) -> HandlerFuture<'t>
    where
        'a: 't,
    {
        let body = self.entry.handler().body();
        let Body::Async(start) = body.code().body else { unreachable!("only an async handler is started") };
        // SAFETY: bound code fits its value, the caller holds its lock, and the turn has its event and frame for `'t`.
        self.with_event(|event, frame| unsafe { start(body.value().address(), event, frame, placement) })
    }
}

/// # Safety
///
/// `event` is in the form that the handler takes, and `frame` is that of the running fire.
unsafe fn call_body(handler: &Handler, event: Pointer, frame: Pointer, proof: Option<Proof<'_>>) -> Reply {
    let body = handler.body();
    let (Body::Sync(function) | Body::Detached(function, _)) = body.code().body else {
        unreachable!("the handler is sync")
    };
    assert!(body.lock().is_none_or(|(lock, mode)| proof.is_some_and(|proof| proof.covers(lock, *mode))));
    // SAFETY: bound code fits its value, its lock is held, and the caller vouches for the rest.
    unsafe { function(body.value().address(), event, frame) }
}

/// A detached handler and its clone of the event.
pub(super) struct DetachedTurn {
    handler: Arc<Handler>,
    copy: EventCopy,
}

impl DetachedTurn {
    /// # Panics
    ///
    /// If the handler has a lock that `proof` is not for.
    pub fn call(&mut self, frame: &Frame<'_>, proof: Option<Proof<'_>>) -> Reply {
        // SAFETY: the handler's own code has cloned this event, and a detached handler takes no trait.
        unsafe { call_body(&self.handler, NonNull::from(&mut *self.copy.event).cast(), frame.erased(), proof) }
    }

    /// Drops the clone. The error is the message of a panic.
    pub fn end(self) -> Result<(), String> {
        (self.copy.drop)(self.copy.event)
    }
}
