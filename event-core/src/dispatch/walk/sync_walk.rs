//! The walk of a sync fire.

use super::call;
use super::rules::{Ending, Gate, Tally};
use super::span::Span;
use super::turn::{Cursor, Turn};
use super::watch::{Record, Watch};
use crate::dispatch::lists::marks::{self, Marks};
use crate::support::catch;
use crate::vocabulary::Reply;

/// Why [`take_plain_turns`] stopped.
pub(super) enum Halt {
    /// Nothing is under way: no turn is left, or the walk has yet to look at the next.
    Idle,
    /// The turn that is due has marks.
    Marked,
    /// The turn that is due has been taken, and this is to be settled.
    Notable(Reply),
}

/// Repeats statements, so that neighbouring handlers are called from different places. A processor predicts where
/// each of those calls goes more easily than where one call in a long loop does.
macro_rules! unrolled {
    ($($step:tt)*) => {
        $($step)* $($step)* $($step)* $($step)* $($step)* $($step)* $($step)* $($step)*
    };
}

/// Takes the turns that are a bare call and have nothing to tell. If a handler panics, its turn is still due.
#[inline(always)]
pub(super) fn take_plain_turns<'a, const UNROLL: bool>(gate: Gate<'_>, turns: &mut impl Cursor<'a>) -> Halt {
    loop {
        unrolled! {
            let Some(turn) = turns.peek() else { return Halt::Idle };
            if gate.marks_of(turn) != 0 {
                return Halt::Marked;
            }
            if let Some(reply) = gate.notable(turn.call_unmarked()) {
                return Halt::Notable(reply);
            }
            turns.advance();
            if !UNROLL {
                continue;
            }
        }
    }
}

/// Takes every turn that is left, after `halt`.
#[inline(always)]
pub(super) fn walk<'a, const UNROLL: bool>(
    tally: &mut Tally<'_>,
    turns: &mut impl Cursor<'a>,
    mut halt: Halt,
    trace: &mut Record<'_>,
) {
    // One guard around the loop costs nothing until something panics, and then the loop is entered again.
    while let Err(message) = catch(
        #[inline(always)]
        || {
            while let Some(turn) = &turns.peek() {
                match std::mem::replace(&mut halt, Halt::Idle) {
                    Halt::Idle => halt = take_plain_turns::<UNROLL>(tally.gate, turns),
                    Halt::Marked => {
                        take_marked_turn(tally, turn, trace);
                        turns.advance();
                    }
                    Halt::Notable(reply) => {
                        end_turn(tally, turn, reply);
                        turns.advance();
                    }
                }
            }
        },
    ) {
        turns.next().inspect(|turn| tally.settle(*turn, Reply::panicked(message)));
    }
}

#[inline(always)]
fn end_turn(tally: &mut Tally<'_>, turn: &Turn<'_>, reply: Reply) {
    // A filter that says no may still have changed a hand-written flag.
    let reply: Reply = call::complete(turn, reply).unwrap_or(Reply::Filtered);
    tally.settle_notable(turn.handler(), reply);
}

#[inline(always)]
fn take_marked_turn(tally: &mut Tally<'_>, turn: &Turn<'_>, trace: &mut Record<'_>) {
    let marks: Marks = tally.gate.marks_of(*turn);
    if marks & marks::WATCHED != 0 {
        take_watched_turn(tally, turn, marks, trace);
    } else if tally.skip(*turn, marks).is_none() {
        let reply: Reply = call::without_waiting(tally, turn, marks);
        end_turn(tally, turn, reply);
    }
}

#[cold]
#[inline(never)]
fn take_watched_turn(tally: &mut Tally<'_>, turn: &Turn<'_>, marks: Marks, trace: &mut Record<'_>) {
    let watch: Option<Watch> = Watch::start(tally, trace);
    let run = || {
        tally.skip(*turn, marks).map_or(Ok(()), Err)?;
        let _span = Span::handler(turn.handler().info()).entered();
        let reply: Reply = call::without_waiting(tally, turn, marks);
        call::complete(turn, reply)
    };
    let ending: Ending = catch(run).unwrap_or_else(|message| Ok(Reply::panicked(message)));
    Watch::finish(watch, tally, trace, turn.handler(), ending, |tally, reply| tally.settle(*turn, reply));
}
