//! The way into a guest: its depth, its time and its stack.

use std::cell::Cell;
use std::time::Duration;

use corosensei::stack::DefaultStack;

use super::clock::Metered;
use crate::guest::values::error::GuestError;

const MAX_NESTED: usize = 4;
/// Luau allows 200 nested native calls, and that is enough for several times as many in a debug build. Only the pages
/// that are touched take memory.
const STACK_BYTES: usize = 8 << 20;

thread_local! {
    /// One for each depth, made at its first use.
    static STACKS: [Cell<Option<DefaultStack>>; MAX_NESTED] = const { [const { Cell::new(None) }; MAX_NESTED] };
}

#[cold]
fn new_stack() -> Result<DefaultStack, GuestError> {
    DefaultStack::new(STACK_BYTES)
        .map_err(|error| GuestError::blameless(format_args!("no stack can be had for the call: {error}")))
}

/// Runs a compiler, which recurses as deep as its input leads it, on a stack of its own.
pub fn on_large_stack<R>(work: impl FnOnce() -> R) -> Result<R, GuestError> {
    Ok(corosensei::on_stack(new_stack()?, work))
}

/// Runs a call into a guest for at most `limit`, unless this thread is already inside four, of whichever plugins and
/// languages. It gets a stack of its own, so it does not matter how much is left of the thread's.
#[inline]
pub fn enter<R>(limit: Duration, call: impl FnOnce() -> Result<R, GuestError>) -> Result<R, GuestError> {
    let metered: Metered = Metered::start(limit)?;
    let depth: usize = metered.0.depth;
    if depth == MAX_NESTED {
        return Err(GuestError::blameless(format_args!(
            "calls into sandboxed plugins nest more than {MAX_NESTED} deep"
        )));
    }
    let mut stack: DefaultStack =
        STACKS.try_with(|stacks| stacks[depth].take()).ok().flatten().map_or_else(new_stack, Ok)?;
    let result: Result<R, GuestError> = corosensei::on_stack(&mut stack, call);
    let _ = STACKS.try_with(|stacks| stacks[depth].set(Some(stack)));
    result.map_err(|error| GuestError { counts: error.counts && !metered.is_excused(), ..error })
}
