//! Futures that are tied to a thread.
//!
//! A fire may move to any thread that its event may move to, while a handler's future may not be `Send`. Such a
//! future can be neither polled nor dropped elsewhere, so it is leaked, with the fires that are suspended inside it.
//! Their locks must not go with them. So a call that suspends inside a tied future puts its ticket in a [`Deposit`],
//! and takes it back when it goes on. If the tether has been cut by then, the ticket is gone, and the call must never
//! touch its own future again.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::ThreadId;

use crate::lock::Ticket;

/// The ticket of a suspended call.
#[derive(Clone)]
pub(super) struct Deposit(Arc<Mutex<Option<Ticket>>>);

/// By address, so that none is listed twice.
type Deposits = BTreeMap<usize, Deposit>;

thread_local! {
    /// Those of the innermost tied future that is being polled, if there is one.
    static COLLECTING: RefCell<Option<Deposits>> = const { RefCell::new(None) };
}

fn collect(deposits: impl FnOnce(&mut Deposits)) {
    let _ = COLLECTING.try_with(|collecting| collecting.borrow_mut().as_mut().map(deposits));
}

impl Deposit {
    /// Takes the ticket, if there is one and a tied future is being polled.
    pub fn make(ticket: &mut Option<Ticket>) -> Option<Self> {
        let mut made: Option<Self> = None;
        if ticket.is_some() {
            collect(|deposits| {
                let deposit: &Self = made.insert(Self(Arc::new(Mutex::new(ticket.take()))));
                deposits.insert(Arc::as_ptr(&deposit.0).addr(), deposit.clone());
            });
        }
        made
    }

    /// The ticket, unless someone else was first.
    pub fn take(&self) -> Option<Ticket> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).take()
    }

    fn is_taken(&self) -> bool {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).is_none()
    }
}

/// A tied future's thread, and the tickets of the calls that are suspended inside it.
pub(super) struct Tether {
    thread: ThreadId,
    deposits: Deposits,
}

impl Tether {
    pub fn to_this_thread() -> Box<Self> {
        Box::new(Self { thread: std::thread::current().id(), deposits: Deposits::new() })
    }

    pub fn is_on_its_thread(&self) -> bool {
        std::thread::current().id() == self.thread
    }

    /// Runs one poll of the future.
    pub fn around<R>(&mut self, poll: impl FnOnce() -> R) -> R {
        struct Collecting<'a>(&'a mut Deposits, Option<Deposits>);

        impl Drop for Collecting<'_> {
            fn drop(&mut self) {
                *self.0 = COLLECTING.try_with(|now| now.replace(self.1.take())).ok().flatten().unwrap_or_default();
                self.0.retain(|_, deposit| !deposit.is_taken());
                // A tied future around this one takes this one with it.
                collect(|outer| outer.extend(self.0.clone()));
            }
        }

        let outer = COLLECTING.try_with(|now| now.replace(Some(std::mem::take(&mut self.deposits))));
        let _collecting = Collecting(&mut self.deposits, outer.ok().flatten());
        poll()
    }

    /// Lets go of every lock that is held or wanted inside the future.
    pub fn cut(&self) {
        self.deposits.values().for_each(|deposit| drop(deposit.take()));
    }
}
