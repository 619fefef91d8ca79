//! Calling a handler that the rules have let through, as far as that needs no future.

use super::detached;
use super::rules::{Ending, Tally};
use super::turn::Turn;
use crate::dispatch::lists::marks::{self, Marks};
use crate::vocabulary::{FailureKind, Reply, Signature, Skip};

/// Asks the filter and runs the handler. The reply is `Busy` if it has to wait for its lock, or is async. A panic is
/// the caller's to catch.
#[inline(always)]
pub(super) fn without_waiting(tally: &mut Tally<'_>, turn: &Turn<'_>, marks: Marks) -> Reply {
    if marks & (marks::JUST_ASYNC | marks::UNUSUAL) == 0 { turn.call() } else { unusual(tally, turn) }
}

#[inline(never)]
fn unusual(tally: &mut Tally<'_>, turn: &Turn<'_>) -> Reply {
    match (turn.ask_filter(), turn.handler().info().signature()) {
        (Reply::Continue, Signature { detached: true, .. }) => detached::spawn(*turn),
        (Reply::Continue, Signature { sees_outcome: true, .. }) => turn.tell(tally.outcome()),
        (Reply::Continue, _) => Reply::Busy,
        (turned_away, _) => turned_away,
    }
}

/// How a sync fire ends a turn that has given this reply: it blocks for a lock, but cannot wait for a future.
#[inline(always)]
pub(super) fn complete(turn: &Turn<'_>, reply: Reply) -> Ending {
    match reply {
        Reply::Busy if turn.handler().info().signature().is_async => Ok(Reply::failed(FailureKind::NeedsAsync)),
        Reply::Busy => turn.call_blocking(),
        Reply::Filtered => Err(Skip::Filtered),
        other => Ok(other),
    }
}
