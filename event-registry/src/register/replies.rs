//! Turning a closure's result into a reply that may keep its error.
//!
//! An error can be kept only if it is `'static`, and the methods that take closures have no such bound on the result. But
//! what a `'static` closure returns for `'static` arguments is `'static` too, and the result's type is the same for all
//! arguments. The compiler sees that where the type is written as a projection.

use event_core::engine::Reply;

use crate::HandlerResult;

/// A closure that takes these arguments.
pub(super) trait Takes<Arguments> {
    type Result: HandlerResult;
}

/// The arguments of an async closure.
pub(super) struct Async<Arguments>(Arguments);

macro_rules! takes {
    ($bound:ident($($argument:ident),*) as $arguments:ty) => {
        impl<F: $bound($($argument),*) -> R, $($argument,)* R: HandlerResult> Takes<$arguments> for F {
            type Result = R;
        }
    };
}

takes!(FnOnce(A) as (A,));
takes!(FnOnce(A, B) as (A, B));
takes!(FnOnce(A, B, C) as (A, B, C));
takes!(AsyncFnOnce(A, B) as Async<(A, B)>);
takes!(AsyncFnOnce(A, B, C) as Async<(A, B, C)>);

#[inline(always)]
pub(super) fn reply<F: Takes<Arguments> + 'static, Arguments: 'static>(result: F::Result) -> Reply {
    result.into_owning_reply()
}
