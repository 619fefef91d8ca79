//! Keeping the error that an `#[event_handler]` returns, in the best way that its type allows.
//!
//! Method lookup tries [`Returned`] and then each type that it dereferences to, and takes the first `reply` whose bounds
//! hold. It cannot ask about lifetimes. So the parameter is `fn(&()) -> R`, where `R` is the handler's result: if that
//! borrows, it now borrows from this argument, and matches only the last step.

use std::error::Error;
use std::marker::PhantomData;
use std::ops::Deref;

use event_core::HandlerResult;
use event_core::engine::{KeptError, Reply, WithCauses};

pub struct Returned<F>(pub PhantomData<F>);
pub struct Wrapped<F>(PhantomData<F>);
pub struct NotSend<F>(PhantomData<F>);
pub struct Owned<F>(PhantomData<F>);
pub struct Borrowed;

macro_rules! otherwise {
    ($step:ident => $next:ty = $value:expr) => {
        impl<F> Deref for $step<F> {
            type Target = $next;

            #[inline(always)]
            fn deref(&self) -> &$next {
                &$value
            }
        }
    };
}

otherwise!(Returned => Wrapped<F> = Wrapped(PhantomData));
otherwise!(Wrapped => NotSend<F> = NotSend(PhantomData));
otherwise!(NotSend => Owned<F> = Owned(PhantomData));
otherwise!(Owned => Borrowed = Borrowed);

#[cold]
fn failed<E>(error: E, view: fn(&E) -> &dyn Error, keep: fn(E) -> KeptError) -> Reply {
    Reply::returned(WithCauses(view(&error)).to_string(), Some(keep(error)))
}

impl<T, E: Error + Send + Sync + 'static> Returned<fn(&()) -> Result<T, E>> {
    #[inline(always)]
    pub fn reply(&self, result: Result<T, E>, otherwise: impl FnOnce(Result<T, E>) -> Reply) -> Reply {
        match result {
            Err(error) => failed(error, |error| error, |error| KeptError::new(error, |error| Some(error))),
            success => otherwise(success),
        }
    }
}

/// A box, or the catch-all error of a crate like anyhow.
impl<T, E: AsRef<dyn Error + Send + Sync> + Send + Sync + 'static> Wrapped<fn(&()) -> Result<T, E>> {
    #[inline(always)]
    pub fn reply(&self, result: Result<T, E>, otherwise: impl FnOnce(Result<T, E>) -> Reply) -> Reply {
        match result {
            Err(error) => {
                failed(error, |error| error.as_ref(), |error| KeptError::new(error, |error| Some(error.as_ref())))
            }
            success => otherwise(success),
        }
    }
}

impl<T, E: Error + 'static> NotSend<fn(&()) -> Result<T, E>> {
    #[inline(always)]
    pub fn reply(&self, result: Result<T, E>, otherwise: impl FnOnce(Result<T, E>) -> Reply) -> Reply {
        match result {
            Err(error) => failed(error, |error| error, |error| KeptError::on_this_thread(Box::new(error))),
            success => otherwise(success),
        }
    }
}

impl<R: HandlerResult + 'static> Owned<fn(&()) -> R> {
    #[inline(always)]
    pub fn reply(&self, result: R, _: impl FnOnce(R) -> Reply) -> Reply {
        result.into_owning_reply()
    }
}

impl Borrowed {
    #[inline(always)]
    pub fn reply<R>(&self, result: R, otherwise: impl FnOnce(R) -> Reply) -> Reply {
        otherwise(result)
    }
}
