//! Tasks: futures that are polled at the end of each of the host's calls in which they were woken.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, VecDeque};
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use crate::callbacks;
use crate::wire::{Error, PluginResult, host};

type Body = Pin<Box<dyn Future<Output = PluginResult>>>;

thread_local! {
    static LAST: Cell<u64> = const { Cell::new(0) };
    /// One that is being polled has `None`.
    static TASKS: RefCell<BTreeMap<u64, Option<Body>>> = const { RefCell::new(BTreeMap::new()) };
    static WOKEN: RefCell<VecDeque<u64>> = const { RefCell::new(VecDeque::new()) };
}

struct Number(u64);

impl Wake for Number {
    fn wake(self: Arc<Self>) {
        WOKEN.with_borrow_mut(|woken| woken.push_back(self.0));
    }
}

pub(crate) fn spawn(body: Body) -> u64 {
    let number: u64 = LAST.replace(LAST.get() + 1);
    TASKS.with_borrow_mut(|tasks| tasks.insert(number, Some(body)));
    WOKEN.with_borrow_mut(|woken| woken.push_back(number));
    number
}

pub(crate) fn cancel(number: u64) {
    let _dropped_outside_the_borrow = TASKS.with_borrow_mut(|tasks| tasks.remove(&number));
}

/// Polls the tasks until all wait, and gives the errors of those that have failed.
pub(crate) fn run() -> Vec<Box<dyn std::error::Error>> {
    let mut errors: Vec<Box<dyn std::error::Error>> = Vec::new();
    while let Some(number) = WOKEN.with_borrow_mut(VecDeque::pop_front) {
        let Some(mut body) = TASKS.with_borrow_mut(|tasks| tasks.get_mut(&number)?.take()) else { continue };
        match body.as_mut().poll(&mut Context::from_waker(&Arc::new(Number(number)).into())) {
            Poll::Ready(result) => {
                cancel(number);
                errors.extend(result.err());
            }
            // It is not listed any more if it has cancelled itself.
            Poll::Pending if TASKS.with_borrow(|tasks| tasks.contains_key(&number)) => {
                TASKS.with_borrow_mut(|tasks| tasks.insert(number, Some(body)));
            }
            Poll::Pending => {}
        }
    }
    errors
}

/// Something that the host will call back for, by the callback's number and the host's.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Timer(pub (u32, u32));

impl Timer {
    pub fn cancel(self) {
        let (callback, timer) = self.0;
        host::cancel_timer(timer);
        callbacks::remove(callback);
    }
}

struct CancelOnDrop(Option<Timer>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.into_iter().for_each(Timer::cancel);
    }
}

/// Has `tell` ask the host to call back, and waits for that. The result is what `read` gives during the host's call.
pub(crate) async fn called_back<T: 'static>(
    tell: impl FnOnce(u32) -> Result<u32, String>,
    read: fn() -> Result<T, Error>,
) -> Result<T, Error> {
    let slot: Rc<(Cell<Option<_>>, Cell<Option<Waker>>)> = Rc::default();
    let filled = Rc::clone(&slot);
    let callback = move |id: u32, _: &[u8]| {
        callbacks::remove(id);
        filled.0.set(Some(read()));
        filled.1.take().into_iter().for_each(Waker::wake);
        Ok(Vec::new())
    };
    let mut timer: CancelOnDrop = CancelOnDrop(Some(Timer(callbacks::add(tell, callback)?)));
    let result: Result<T, Error> = std::future::poll_fn(|cx| {
        slot.1.set(Some(cx.waker().clone()));
        slot.0.take().map_or(Poll::Pending, Poll::Ready)
    })
    .await;
    timer.0 = None;
    result
}
