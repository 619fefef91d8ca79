//! Lending the fired event to one handler after another. Every call of erased code during a fire is made here.
//!
//! [`Turns`] owns the borrow of the event, and has checked that each list which it walks is for that event or an
//! ancestor. A [`Turn`] borrows from it, so two turns exist together only in a group of handlers that all just read.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ptr::NonNull;
use std::slice;
use std::sync::Arc;

use super::progress::Progress;
use crate::dispatch::{ErasedEvent, Frame};
use crate::handler::{Body, EventCopy, Handler, HandlerFuture, Placement, Pointer};
use crate::lists::marks::{self, Marks};
use crate::lists::{Entry, List, Merge};
use crate::lock::Proof;
use crate::support::seldom;
use crate::vocabulary::{Outcome, Reply, WidePointer};

/// The turns that are left of a fire.
pub(super) struct Turns<'m, 'a> {
    /// The entry whose turn is due, if that has been taken out of the run.
    due: Option<&'a Entry>,
    /// Entries that follow each other.
    run: slice::Iter<'a, Entry>,
    /// Where the runs after it come from, if there are several lists.
    merge: Option<&'m mut Merge<'a>>,
    event: ErasedEvent<'a>,
    /// The event that the lists are for, which lies inside the fired one.
    list_event: Pointer,
    frame: &'a Frame<'a>,
}

/// Why [`Turns::take_plain_turns`] stopped.
pub(super) enum Interruption {
    /// The turn that is due has marks, and has not been begun.
    Marked,
    /// The turn that is due has been begun, and this is its reply.
    Replied(Reply),
}

impl Interruption {
    #[inline]
    pub fn into_reply(self) -> Option<Reply> {
        if let Self::Replied(reply) = self { Some(reply) } else { None }
    }
}

impl<'m, 'a> Turns<'m, 'a> {
    /// The turns of one list. If that is an ancestor's, this has `progress` leave out its `exact` handlers.
    #[inline(always)]
    pub fn of_list(event: ErasedEvent<'a>, list: &'a List, progress: &mut Progress<'a>) -> Self {
        let mut list_event: Pointer = event.address();
        if !list.is_for(event.ty()) {
            seldom();
            // SAFETY: the offset is that of an ancestor inside the fired event.
            list_event = unsafe { list_event.add(list.offset_in(event.ty())) };
            progress.heeded |= marks::EXACT;
        }
        Self { due: None, run: list.entries().iter(), merge: None, event, list_event, frame: progress.frame }
    }

    /// The turns of any number of lists. `merge` is only room.
    ///
    /// # Panics
    ///
    /// If the lists are not all for one event.
    #[inline(always)]
    pub fn of_lists(
        event: ErasedEvent<'a>,
        main: Option<&'a List>,
        of_targets: &[&'a List],
        progress: &mut Progress<'a>,
        merge: &'m mut Merge<'a>,
    ) -> Self {
        let (first, others): (&List, &[&List]) = match (main, of_targets) {
            (Some(first), others) => (first, others),
            (None, [first, others @ ..]) => (first, others),
            (None, []) => {
                return Self {
                    due: None,
                    run: [].iter(),
                    merge: None,
                    list_event: event.address(),
                    event,
                    frame: progress.frame,
                };
            }
        };
        let mut turns: Self = Self::of_list(event, first, progress);
        if !others.is_empty() {
            for list in others {
                assert!(list.is_for_same_event_as(first));
            }
            merge.start(first, others, progress.heeded & marks::EXACT);
            (turns.run, turns.merge) = ([].iter(), Some(merge));
        }
        turns
    }

    #[inline(always)]
    pub fn event(&mut self) -> ErasedEvent<'_> {
        self.event.reborrow()
    }

    /// The entry whose turn is due. One that is not for this event has none.
    pub fn due(&mut self, heeded: Marks) -> Option<&'a Entry> {
        while self.due.is_none_or(|entry| entry.has(heeded & marks::EXACT)) {
            self.due = self.run.next();
            if self.due.is_none() {
                self.run = self.merge.as_mut()?.next()?.iter();
            }
        }
        self.due
    }

    /// The turn that is due.
    ///
    /// # Panics
    ///
    /// If none has been found to be due.
    #[inline]
    pub fn take(&mut self) -> Turn<'_, 'a> {
        Turn::new(self.due.take().expect("a turn is due"), self.list_event, self.frame)
    }

    /// The turn that is due, which stays so.
    #[inline]
    pub fn peek(&mut self) -> Turn<'_, 'a> {
        Turn::new(self.due.expect("a turn is due"), self.list_event, self.frame)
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
            self.due = None;
            Some(Turn::new(entry, self.list_event, self.frame))
        })
    }

    /// Takes the turns that need no more than a call and a look at the flag. This is where a fire spends its time.
    ///
    /// `complete` gets each turn whose reply is `Deferred`, and may give a better one. `None` means that no turn is left.
    #[inline(always)]
    pub fn take_plain_turns(
        &mut self,
        progress: &mut Progress<'a>,
        mut complete: impl FnMut(Turn<'_, 'a>) -> Reply,
    ) -> Option<Interruption> {
        let (list_event, frame, flag) = (self.list_event, self.frame, self.event.plain_flag());
        if self.due.is_some() {
            return Some(Interruption::Marked);
        }
        let (mut run, mut heeded, mut due) = (self.run.clone(), progress.heeded | marks::OF_TRAIT, None);
        // One guard around the loop costs nothing until a handler panics.
        let interruption = frame.catch(
            #[inline(always)]
            || loop {
                for entry in &mut run {
                    due = Some(entry);
                    let (mut turn, marks) = (Turn::new(entry, list_event, frame), entry.marks() & heeded);
                    let mut reply: Reply = if marks == 0 {
                        // SAFETY: the entry lacks the mark `OF_TRAIT`, so its call takes the turn's event as it is.
                        unsafe { entry.call().run(turn.event, frame.erased()) }
                    } else {
                        seldom();
                        match marks {
                            marks::IGNORES_CANCELLED => continue,
                            marks::OF_TRAIT => turn.call(),
                            _ => return Some(Interruption::Marked),
                        }
                    };
                    if !matches!(reply, Reply::Continue | Reply::Filtered) {
                        seldom();
                        if matches!(reply, Reply::Deferred) {
                            reply = complete(turn);
                        }
                        if !matches!(reply, Reply::Continue) {
                            return Some(Interruption::Replied(reply));
                        }
                    }
                    // It owns nothing, which the compiler would find out only at run time.
                    std::mem::forget(reply);
                    // SAFETY: the flag is a constant or a `bool` inside the event, and no handler has the event now.
                    if u8::from(unsafe { flag.read() }) != heeded as u8 {
                        seldom();
                        progress.note_changed_flag(entry);
                        heeded ^= marks::IGNORES_CANCELLED;
                    }
                }
                run = self.merge.as_mut()?.next()?.iter();
            },
        );
        let interruption: Option<Interruption> =
            interruption.unwrap_or_else(|reply| Some(Interruption::Replied(reply)));
        (self.run, self.due) = (run, due.filter(|_| interruption.is_some()));
        interruption
    }
}

/// One handler's leave to use the event for `'t`.
pub(super) struct Turn<'t, 'a> {
    entry: &'a Entry,
    /// The event that the handler takes, or that implements its trait.
    event: Pointer,
    frame: &'a Frame<'a>,
    borrow: PhantomData<&'t mut ()>,
}

impl<'a> Turn<'_, 'a> {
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
        let object: WidePointer;
        let mut event: Pointer = self.event;
        if let Some(cast) = self.entry.cast() {
            object = cast(event.as_ptr(), PhantomData);
            event = object.address();
        }
        call(event, self.frame.erased())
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
        if let Some(refusal) = body.refusal_of_this_thread() {
            return refusal;
        }
        // SAFETY: bound code of this kind fits its value and needs no lock, it may run here, and the turn has its event.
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
    /// Until the future has been dropped or leaked, the event is used by nothing but the others of its group, and the
    /// handler's lock, if it has one, is held.
    #[inline(always)]
    pub unsafe fn start(&mut self, placement: Placement<'static>) -> HandlerFuture<'a> {
        let body = self.entry.handler().body();
        let Body::Async(start) = body.code().body else { unreachable!("only an async handler is started") };
        // The fire may have moved while it waited for the lock.
        if let Some(refusal) = body.refusal_of_this_thread() {
            return HandlerFuture::send(placement, std::future::ready(refusal));
        }
        // SAFETY: bound code fits its value and may run here, and the caller keeps its lock and its event for it.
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
    if let Some(refusal) = body.refusal_of_this_thread() {
        return refusal;
    }
    // SAFETY: bound code fits its value and may run here, its lock is held, and the caller vouches for the rest.
    unsafe { function(body.value().address(), event, frame) }
}

/// A detached handler and its clone of the event.
pub(super) struct DetachedTurn {
    handler: Arc<Handler>,
    copy: EventCopy,
}

impl DetachedTurn {
    pub fn handler(&self) -> &Arc<Handler> {
        &self.handler
    }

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
