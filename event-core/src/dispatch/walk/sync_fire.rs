//! The start and the end of a sync fire.

#![allow(unsafe_code)]

use std::any::Any;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::rules::{Gate, Tally};
use super::span::{self, Span};
use super::sync_walk::{Halt, take_plain_turns, walk};
use super::turn::{MergedTurns, Turns};
use super::watch::{self, Record};
use crate::dispatch::dispatcher::Dispatcher;
use crate::dispatch::erased_event::ErasedEvent;
use crate::dispatch::frame::{self, FireOptions, Frame};
use crate::dispatch::lists::list::List;
use crate::dispatch::lists::published_lists::{Found, PublishedLists, Reached};
use crate::publish::Reading;
use crate::support::panic_message;
use crate::vocabulary::{EventType, Outcome, Reply};

/// A longer list gains more from the unrolled walk than it loses by calling that.
const SHORT_LIST: usize = 8;

/// The caller's place for an outcome. Returning one by value would copy what was just written field by field, which
/// stalls the processor for longer than a handler takes.
pub(crate) type Slot<'a> = &'a mut MaybeUninit<Outcome>;

/// Whether a fire would do nothing at all: there is no handler, no span to make and no depth to check.
#[inline(always)]
pub(crate) fn is_pointless(dispatcher: &Dispatcher, event: &EventType, found: Found<'_>) -> bool {
    found.is_empty() && dispatcher.0.lists.is_all(event, found) && frame::thread_is_idle() && !span::maybe_wanted()
}

/// Fires an event whose list has been found, and whose flag is `cancelled`. Returns `None` if the outcome is
/// a quiet one with that flag.
///
/// # Errors
///
/// Gives the event and the slot back if the list cannot be had at once; [`fire`] then does it.
#[inline(always)]
pub(crate) fn fire_found<'e, 'o>(
    dispatcher: &Dispatcher,
    event: ErasedEvent<'e>,
    cancelled: bool,
    found: Option<Found<'_>>,
    options: &FireOptions<'_>,
    slot: Slot<'o>,
) -> Result<Option<&'o mut Outcome>, (ErasedEvent<'e>, Slot<'o>)> {
    let lists: &PublishedLists = &dispatcher.0.lists;
    let (list, offset): (Reading<'_, List>, usize) = match found.filter(|_| !span::maybe_wanted()) {
        Some(_) if lists.may_reach_targets(event.ty) => match lists.try_lone(event.ty, event.targets()) {
            Some((Some(list), offset)) if frame::thread_is_prepared() => (list, offset),
            Some((None, _)) if frame::thread_is_idle() => return Ok(None),
            _ => return Err((event, slot)),
        },
        Some(found) => match found.try_read().filter(|_| lists.is_all(event.ty, found)) {
            Some(list) => (Reading::Hazard(list), found.offset()),
            None => return Err((event, slot)),
        },
        None => return Err((event, slot)),
    };
    // It owns memory only while it has a reason, and each turn takes that out.
    // SAFETY: both are borrowed for longer than this call.
    let frame = ManuallyDrop::new(unsafe { Frame::new(dispatcher, event.ty, options) });
    let gate: Gate<'_> = Gate::new(options, &event, cancelled, false);
    // SAFETY: there is no empty list. This one serves the event at that offset, and outlives the turns.
    let mut turns: Turns<'_> = unsafe {
        std::hint::assert_unchecked(!list.entries.is_empty());
        Turns::new(&list.entries, event.address.add(offset), &frame)
    };
    // SAFETY: the thread is prepared, as any that has a hazard slot is.
    let (_entered, is_nested) = unsafe { frame.enter_prepared() };
    let start: Start = if is_nested && !frame.may_nest() {
        Start::TooDeep
    } else if list.entries.len() > SHORT_LIST {
        Start::After(Halt::Idle)
    } else {
        match catch_unwind(AssertUnwindSafe(
            #[inline(always)]
            || take_plain_turns::<false>(gate, &mut turns),
        )) {
            Ok(Halt::Idle) if frame.nested_failures() == 0 => return Ok(None),
            Ok(halt) => Start::After(halt),
            Err(payload) => Start::Panic(payload),
        }
    };
    let outcome: &mut Outcome = slot.write(Outcome::quiet(cancelled));
    walk_on(Handover { tally: Tally::new(&frame, gate, event, outcome), turns, start, _list: list });
    Ok(Some(outcome))
}

/// What the caller's part of a fire came to.
enum Start {
    After(Halt),
    Panic(Box<dyn Any + Send>),
    TooDeep,
}

struct Handover<'a> {
    tally: Tally<'a>,
    turns: Turns<'a>,
    start: Start,
    _list: Reading<'a, List>,
}

/// The part of a fire that exists once in the program.
#[inline(never)]
fn walk_on(mut handover: Handover<'_>) {
    let tally: &mut Tally<'_> = &mut handover.tally;
    let halt: Halt = match handover.start {
        Start::After(halt) => halt,
        Start::Panic(payload) => Halt::Notable(Reply::panicked(panic_message(payload))),
        Start::TooDeep => return tally.refuse_as_too_deep(),
    };
    walk::<true>(tally, &mut { handover.turns }, halt, &mut None);
    tally.finish();
}

/// Fires any event.
pub(crate) fn fire<'o>(
    dispatcher: &Dispatcher,
    event: ErasedEvent<'_>,
    options: &FireOptions<'_>,
    mut trace: Record<'_>,
    slot: Slot<'o>,
) -> &'o mut Outcome {
    let (ty, address, cancelled) = (event.ty, event.address, event.is_cancelled());
    // SAFETY: both are borrowed for longer than this call.
    let frame: Frame = unsafe { Frame::new(dispatcher, ty, options) };
    let gate: Gate<'_> = Gate::new(options, &event, cancelled, trace.is_some());
    frame.enter(|is_nested| {
        let _span = Span::fire(ty).entered();
        let outcome: &mut Outcome = slot.write(Outcome::quiet(cancelled));
        let mut tally = Tally::new(&frame, gate, event, outcome);
        let mut lists = Reached::default();
        tally.admit(is_nested, &mut lists);
        // SAFETY: they are this fire's.
        let mut turns: MergedTurns<'_> = unsafe { MergedTurns::new(&lists, address, &frame) };
        walk::<false>(&mut tally, &mut turns, Halt::Idle, &mut trace);
        watch::finish(&mut tally, &mut trace);
        drop(lists);
        outcome
    })
}
