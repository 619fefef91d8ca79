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
use super::thread;
use crate::flow::Reply;
use crate::span::{self, Span};
use crate::sync::atomic::Ordering::{Acquire, Relaxed};
use crate::tally::Tally;
use crate::{Event, EventType, Outcome, Skip, Step, Trace};

impl Dispatcher {
    /// Whether a fire of `E` would reach any handler.
    #[inline]
    pub fn has_handlers<E: Event>(&self) -> bool {
        !self.shared.table.find(EventType::of::<E>()).0.load(Relaxed).is_null()
    }

    /// Fires an event.
    #[inline(always)]
    pub fn fire<E: Event>(&self, event: &mut E) -> Outcome {
        // The rare paths leave their outcome here, so that the common one builds its own in registers.
        let mut rare = MaybeUninit::uninit();
        match self.fire_inline(event, &mut rare) {
            Some(cancelled) => Outcome::quiet(cancelled),
            // SAFETY: `None` says that it was written.
            None => unsafe { rare.assume_init() },
        }
    }

    /// Returns the cancelled flag if nothing else happened, and otherwise writes the outcome to `rare`.
    #[inline(always)]
    fn fire_inline<E: Event>(&self, event: &mut E, rare: &mut MaybeUninit<Outcome>) -> Option<bool> {
        if !thread::is_idle() || span::maybe_wanted() {
            std::hint::cold_path();
            rare.write(self.fire_general(AnyEvent::new(event), None, None));
            return None;
        }
        let (source, offset) = self.shared.table.find(EventType::of::<E>());
        let cancelled = E::__is_cancelled(event);
        let Some(list) = NonNull::new(source.load(Acquire)) else { return Some(cancelled) };
        // SAFETY: an idle thread has a record, uses none of its slots, and needs only the light fence.
        let hazard = unsafe { Hazard::new(thread::record().unwrap_unchecked().first_slot(), source, list, false) };
        let Some(hazard) = hazard else {
            rare.write(self.fire_general(AnyEvent::new(event), None, None));
            return None;
        };
        // SAFETY: `List::new` makes no empty list.
        unsafe { std::hint::assert_unchecked(!hazard.list().entries.is_empty()) };

        let event = AnyEvent::new(event);
        let address = event.address;
        // It owns memory only while it has a reason, and `finish` takes every reason out.
        // SAFETY: `self` outlives this call.
        let frame = ManuallyDrop::new(unsafe { Frame::new(self, event.ty) });
        // SAFETY: `find` gave the list of the event that lies at `offset`.
        let mut cursor = unsafe { Cursor::new(hazard.list(), address.add(offset)) };
        thread::outermost(&frame, || match cursor.run_direct(&frame) {
            // SAFETY: the handlers are done with the event.
            None => Some(E::__is_cancelled(unsafe { address.cast().as_ref() })),
            Some(reply) => {
                rare.write(finish(&frame, event, cancelled, cursor, reply));
                None
            }
        })
    }

    /// Fires an event at the channel `start` and those downstream of it.
    pub fn fire_from<E: Event>(&self, start: &str, event: &mut E) -> Outcome {
        self.fire_general(AnyEvent::new(event), Some(start), None)
    }

    /// Fires an event and records every handler's turn.
    pub fn fire_traced<E: Event>(&self, event: &mut E) -> Trace {
        let mut steps = Vec::new();
        let outcome = self.fire_general(AnyEvent::new(event), None, Some(&mut steps));
        Trace { steps, outcome }
    }

    #[inline(never)]
    fn fire_general<'a>(&self, event: AnyEvent<'a>, start: Option<&'a str>, steps: Option<&mut Vec<Step>>) -> Outcome {
        let (ty, address) = (event.ty, event.address);
        let (source, offset) = self.shared.table.find(ty);
        let protected = thread::reader().protect(source);
        // SAFETY: `find` gave the list of the event that lies at `offset`.
        let cursor = protected.as_ref().map(|list| unsafe { Cursor::new(list.list(), address.add(offset)) });
        let cursor = cursor.unwrap_or_else(Cursor::empty);
        // SAFETY: `self` outlives this call.
        let frame = unsafe { Frame::new(self, ty) };
        let cancelled = event.is_cancelled();
        let mut tally = Tally::new(event, cancelled, start);
        let span = Span::fire(ty);
        // SAFETY: `within` makes the frame the innermost.
        thread::within(&frame, || match (unsafe { frame.check_depth() }, steps) {
            (Err(limit), _) => tally.refuse(&frame, limit),
            (Ok(()), Some(steps)) => {
                span.around(|| steps.extend(cursor.map(|target| trace(&frame, &mut tally, target))))
            }
            (Ok(()), None) if start.is_none() && !span.is_recorded() => walk(&frame, &mut tally, cursor, None),
            (Ok(()), None) => span.around(|| walk_each(&frame, &mut tally, cursor)),
        });
        tally.finish()
    }
}

/// Takes over from the inlined path at the first handler that had something to say.
#[inline(never)]
fn finish(frame: &Frame, event: AnyEvent<'_>, cancelled: bool, cursor: Cursor<'_>, reply: Reply) -> Outcome {
    let mut tally = Tally::new(event, cancelled, None);
    walk(frame, &mut tally, cursor, Some(reply));
    tally.finish()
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

#[inline]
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
