//! The sync fire: a short path that is inlined into the caller, and a general one for everything else.

use std::mem::{ManuallyDrop, MaybeUninit};
use std::ptr::NonNull;
use std::time::Instant;

use super::dispatcher::Dispatcher;
use super::event::AnyEvent;
use super::frame::Frame;
use super::handler::Target;
use super::hazard::Hazard;
use super::list::Cursor;
use super::{home, thread};
use crate::flow::Reply;
use crate::span::{self, Span};
use crate::sync::atomic::Ordering::{Acquire, Relaxed};
use crate::tally::{Manner, Tally};
use crate::{Event, EventType, Outcome, Skip, Step, Trace};

impl Dispatcher {
    /// Whether a fire of `E` would reach any handler.
    #[inline]
    pub fn has_handlers<E: Event>(&self) -> bool {
        !self.shared.table.find(EventType::on_bus::<E>()).0.load(Relaxed).is_null()
    }

    /// Fires an event.
    #[inline(always)]
    pub fn fire<E: Event>(&self, event: &mut E) -> Outcome {
        // The rare paths count in here, so that the common one builds its outcome in registers.
        let mut rare = MaybeUninit::uninit();
        match self.fire_inline(event, &mut rare) {
            Ok(cancelled) => Outcome::quiet(cancelled),
            Err(tally) => tally.take(),
        }
    }

    /// Returns the cancelled flag if nothing else happened, and otherwise the tally.
    #[inline(always)]
    fn fire_inline<'a, 't, E: Event>(&self, event: &'a mut E, rare: Slot<'t, 'a>) -> Result<bool, &'t mut Tally<'a>> {
        if !thread::is_idle() || span::maybe_wanted() {
            std::hint::cold_path();
            return Err(self.fire_general(AnyEvent::new(event), &Manner::PLAIN, None, rare));
        }
        let (source, offset) = self.shared.table.find(EventType::of::<E>());
        let cancelled = E::__is_cancelled(event);
        let Some(list) = NonNull::new(source.load(Acquire)) else { return Ok(cancelled) };
        // SAFETY: an idle thread has a record, uses none of its slots, and needs only the light fence.
        let hazard = unsafe { Hazard::new(thread::record().unwrap_unchecked().first_slot(), source, list, false) };
        let Some(hazard) = hazard else {
            return Err(self.fire_general(AnyEvent::new(event), &Manner::PLAIN, None, rare));
        };
        // SAFETY: `List::new` makes no empty list.
        unsafe { std::hint::assert_unchecked(!hazard.list().entries.is_empty()) };

        let event = AnyEvent::new(event);
        let address = event.address;
        // It owns memory only while it has a reason, and `finish` takes every reason out.
        // SAFETY: `self` outlives this call.
        let frame = ManuallyDrop::new(unsafe { Frame::new(self, event.ty, None) });
        // SAFETY: `find` gave the list of the event that lies at `offset`.
        let mut cursor = unsafe { Cursor::new(hazard.list(), address.add(offset)) };
        thread::outermost(
            &frame,
            #[inline(always)]
            || match cursor.run_direct(&frame) {
                // SAFETY: the handlers are done with the event.
                None => Ok(E::__is_cancelled(unsafe { address.cast().as_ref() })),
                Some(reply) => Err(finish(&frame, rare.write(Tally::new(event, cancelled, None)), cursor, reply)),
            },
        )
    }

    /// Fires an event in a special manner.
    pub fn fire_in<E: Event>(&self, manner: Manner<'_>, event: &mut E) -> Outcome {
        self.fire_general(AnyEvent::new(event), &manner, None, &mut MaybeUninit::uninit()).take()
    }

    /// Fires an event and records every handler's turn.
    pub fn fire_traced<E: Event>(&self, event: &mut E) -> Trace {
        let mut steps = Vec::new();
        let outcome = self
            .fire_general(AnyEvent::new(event), &Manner::PLAIN, Some(&mut steps), &mut MaybeUninit::uninit())
            .take();
        Trace { steps, outcome }
    }

    #[inline(never)]
    pub(super) fn fire_general<'a, 't>(
        &self,
        event: AnyEvent<'a>,
        manner: &Manner<'a>,
        steps: Option<&mut Vec<Step>>,
        slot: Slot<'t, 'a>,
    ) -> &'t mut Tally<'a> {
        // A guest's threads are never set up, so all of its fires come this way.
        if let Some(home) = home::host() {
            return (home.fire)(self, event.retyped(home.translate(event.ty)), manner, steps, slot);
        }
        let (ty, address, cancelled) = (event.ty, event.address, event.is_cancelled());
        let tally = slot.write(Tally::new(event, cancelled, manner.start));
        let span = Span::fire(ty);
        let reader = thread::reader();
        // SAFETY: `self` and the tag outlive this call.
        let frame = unsafe { Frame::new(self, ty, manner.tag) };
        // The inlined path takes the first hazard slot whenever the thread is idle. So no user code may run while a
        // slot is in use and no frame is on the thread: the list is protected inside, and let go right after.
        drop(thread::within(&frame, || {
            let (source, offset) = self.shared.table.find(ty);
            let protected = reader.protect(source);
            // SAFETY: `find` gave the list of the event that lies at `offset`.
            let cursor = protected.as_ref().map(|list| unsafe { Cursor::new(list.list(), address.add(offset)) });
            let cursor = cursor.unwrap_or_else(Cursor::empty);
            // SAFETY: `within` makes the frame the innermost.
            match (unsafe { frame.check_depth() }, steps) {
                (Err(limit), _) => tally.refuse(&frame, limit),
                (Ok(()), Some(steps)) => {
                    span.around(|| steps.extend(cursor.map(|target| trace(&frame, tally, target))))
                }
                (Ok(()), None) if manner.start.is_none() && !span.is_recorded() => walk(&frame, tally, cursor, None),
                (Ok(()), None) => span.around(|| walk_each(&frame, tally, cursor)),
            }
            protected
        }));
        tally.close();
        tally
    }
}

/// The caller's place for a tally. Returning one by value would copy what was just written field by field, which
/// stalls the processor for longer than a handler takes.
pub(super) type Slot<'t, 'a> = &'t mut MaybeUninit<Tally<'a>>;

/// Takes over from the inlined path at the first handler that had something to say.
#[inline(never)]
fn finish<'t, 'a>(frame: &Frame, tally: &'t mut Tally<'a>, cursor: Cursor<'_>, reply: Reply) -> &'t mut Tally<'a> {
    walk(frame, tally, cursor, Some(reply));
    tally.close();
    tally
}

/// Walks the rest of a list, directly where it can. `reply` is that of the handler under the cursor.
#[inline(always)]
fn walk(frame: &Frame, tally: &mut Tally<'_>, mut cursor: Cursor<'_>, mut reply: Option<Reply>) {
    while let Some(reply) = reply.take().or_else(|| cursor.run_direct(frame)) {
        let Some(target) = cursor.next() else { return };
        if reply.flags & Reply::DETOUR == 0 {
            tally.settle(frame, target.handler(), reply);
        } else if let Ok(reply) = turn(frame, tally, target) {
            tally.settle(frame, target.handler(), reply);
        }
        if tally.outcome.stopped {
            return walk_each(frame, tally, cursor);
        }
    }
}

/// Walks the rest of a list, deciding about each handler.
fn walk_each(frame: &Frame, tally: &mut Tally<'_>, cursor: Cursor<'_>) {
    for target in cursor {
        if let Ok(reply) = turn(frame, tally, target) {
            tally.settle(frame, target.handler(), reply);
        }
    }
}

#[inline(always)]
fn turn(frame: &Frame, tally: &Tally<'_>, target: Target<'_>) -> Result<Reply, Skip> {
    match tally.skip(target.handler()) {
        Some(skip) => Err(skip),
        None => target.filtered().unwrap_or_else(|| Ok(target.call(frame, &tally.outcome))),
    }
}

fn trace(frame: &Frame, tally: &mut Tally<'_>, target: Target<'_>) -> Step {
    let cancelled_before = tally.event.is_cancelled();
    let started = Instant::now();
    let result = turn(frame, tally, target);
    let time = started.elapsed();
    let skipped = result.as_ref().err().copied();
    let failure = result.as_ref().ok().and_then(|reply| reply.failure.as_deref().cloned());
    if let Ok(reply) = result {
        tally.settle(frame, target.handler(), reply);
    }
    let handler = target.handler().info().clone();
    Step { handler, skipped, cancelled_before, cancelled_after: tally.event.is_cancelled(), failure, time }
}
