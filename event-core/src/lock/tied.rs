//! The locks inside futures that are tied to a thread.
//!
//! A fire may move to any thread that its event may move to, while a handler's future may not be `Send`. Such a
//! future can be neither polled nor dropped elsewhere, so it is leaked, with the fires that are suspended inside it.
//! Their locks must not go with them. So a call that suspends inside a tied future makes its ticket revocable, and takes
//! it back when it goes on. If it has been revoked by then, the call must never touch its own future again.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::ThreadId;

use super::ticket::Ticket;
use crate::support::Chain;

/// The ticket of a suspended call, which either that call or a tied future around it takes.
#[derive(Clone)]
pub(crate) struct RevocableTicket(Arc<Mutex<Option<Ticket>>>);

impl RevocableTicket {
    fn lock(&self) -> MutexGuard<'_, Option<Ticket>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The ticket, unless someone else was first.
    pub fn take(&self) -> Option<Ticket> {
        self.lock().take()
    }
}

/// By address, so that none is listed twice.
type Tickets = BTreeMap<usize, RevocableTicket>;

/// The tickets inside each tied future that a thread is polling.
pub(crate) struct TiedPolls(Chain<RefCell<Tickets>>);

impl TiedPolls {
    pub const fn new() -> Self {
        Self(Chain::new())
    }

    /// Takes the ticket, if there is one and a tied future is being polled.
    pub fn make_revocable(&self, ticket: &mut Option<Ticket>) -> Option<RevocableTicket> {
        self.0.find_map(|tickets| {
            let revocable = RevocableTicket(Arc::new(Mutex::new(Some(ticket.take()?))));
            tickets.borrow_mut().insert(Arc::as_ptr(&revocable.0).addr(), revocable.clone());
            Some(revocable)
        })
    }
}

/// A tied future's thread, and the tickets of the calls that are suspended inside it.
pub(crate) struct ThreadTie {
    thread: ThreadId,
    tickets: Tickets,
}

impl ThreadTie {
    pub fn to_this_thread() -> Box<Self> {
        Box::new(Self { thread: std::thread::current().id(), tickets: Tickets::new() })
    }

    pub fn is_on_its_thread(&self) -> bool {
        std::thread::current().id() == self.thread
    }

    /// Runs one poll of the future.
    pub fn around<R>(&mut self, polls: &TiedPolls, poll: impl FnOnce() -> R) -> R {
        let (result, added): (R, Tickets) = polls.0.with(RefCell::default(), |added| (poll(), added.take()));
        self.tickets.extend(added);
        self.tickets.retain(|_, ticket| ticket.lock().is_some());
        // A tied future around this one takes this one with it.
        polls.0.for_each(|outer| outer.borrow_mut().extend(self.tickets.clone()));
        result
    }

    /// Lets go of every lock that is held or wanted inside the future.
    pub fn revoke_tickets(&self) {
        self.tickets.values().for_each(|ticket| drop(ticket.take()));
    }
}
