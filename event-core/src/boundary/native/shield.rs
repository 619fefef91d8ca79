//! Keeps a library's panics on its own side: one that another copy of `std` catches aborts the process.

#![allow(unsafe_code)]

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use crate::handler::{
    AsyncFn, Body, BoundCode, Code, HandlerFuture, ListenerValue, OutcomeFn, Placement, Pointer, SyncFn,
};
use crate::support::{Escaped, catch, log};
use crate::vocabulary::{EventType, Reply, StateType};

/// Stands in for a handler's listener: the handler's own function, and its own listener.
struct Shield<F>(F, Arc<ListenerValue>);

fn shield<F: Send + Sync + 'static>(function: F, listener: Arc<ListenerValue>) -> Arc<ListenerValue> {
    ListenerValue::shared(Arc::new(Shield(function, listener)))
}

/// # Safety
///
/// `shield` is the address of a `Shield<F>`.
unsafe fn open<F: Copy>(shield: Pointer) -> (F, Pointer) {
    // SAFETY: a `Shield<F>` is there, which the handler that is being called keeps alive and never changes.
    let Shield(function, listener) = unsafe { shield.cast::<Shield<F>>().as_ref() };
    (*function, listener.address())
}

/// Code that does what `bound` does, but never unwinds, and is for `event` and `state`.
///
/// # Safety
///
/// They are laid out like those of `bound`.
pub(super) unsafe fn wrap(bound: BoundCode, event: Option<&'static EventType>, state: Option<StateType>) -> BoundCode {
    // SAFETY: it is bound to a `Shield<SyncFn>` below, and is called as the function in that would be.
    let sync: SyncFn = |shield, event, frame| unsafe {
        let (function, listener) = open::<SyncFn>(shield);
        catch(|| function(listener, event, frame)).unwrap_or_else(Reply::panicked)
    };
    // SAFETY: it is bound to a `Shield<OutcomeFn>` below, and is called as the function in that would be.
    let outcome: OutcomeFn = |shield, event, frame, outcome| unsafe {
        let (function, listener) = open::<OutcomeFn>(shield);
        catch(|| function(listener, event, frame, outcome)).unwrap_or_else(Reply::panicked)
    };
    // SAFETY: it is bound to a `Shield<AsyncFn>` below, and is called as the function in that would be. The
    // shielded future holds nothing but the handler's, and so is as `Send` as that.
    let future: AsyncFn = |shield, event, frame, placement| unsafe {
        let (function, listener) = open::<AsyncFn>(shield);
        match catch(|| function(listener, event, frame, placement)) {
            Ok(call) => {
                let is_send: bool = call.is_send();
                HandlerFuture::place(Placement::HEAP, Shielded(Some(call)), is_send)
            }
            Err(message) => HandlerFuture::send(Placement::HEAP, std::future::ready(Reply::panicked(message))),
        }
    };
    let (code, listener): (Code, Arc<ListenerValue>) = (*bound.code(), Arc::clone(bound.value()));
    let (body, value) = match code.body {
        Body::Sync(function) => (Body::Sync(sync), shield(function, listener)),
        Body::Detached(function, copy) => (Body::Detached(sync, copy), shield(function, listener)),
        Body::Outcome(function) => (Body::Outcome(outcome), shield(function, listener)),
        Body::Async(function) => (Body::Async(future), shield(function, listener)),
    };
    // SAFETY: the new body takes the new value, and only passes the old function what the old code would have been given.
    unsafe { bound.replaced_by(Code { body, fused: None, event, state, ..code }, value) }
}

/// `None` only during `drop`.
struct Shielded(Option<HandlerFuture<'static>>);

impl Future for Shielded {
    type Output = Reply;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Reply> {
        catch(|| self.0.as_mut().map_or(Poll::Pending, |call| call.poll(cx)))
            .unwrap_or_else(|message| Poll::Ready(Reply::panicked(message)))
    }
}

impl Drop for Shielded {
    fn drop(&mut self) {
        if let Err(message) = catch(|| self.0 = None) {
            log(format_args!("a plugin's async handler panicked when dropped: {}", Escaped(message)));
        }
    }
}
