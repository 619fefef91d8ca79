//! The lock of a listener that has `&mut self` handlers.
//!
//! It is a readers-writer lock that threads and futures can both wait for, that has no poison, and that refuses a
//! wait which could never end. Readers never queue behind a waiting writer, so that a reader can always re-enter.

use std::collections::BTreeMap;
use std::sync::PoisonError;
use std::task::{Poll, Waker};

use crate::FailureKind;
use crate::raw::held;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{Condvar, Mutex, global, lock};

const WAITERS: u64 = 1;
const WRITER: u64 = 1 << 1;
/// Bits 2 to 32 count readers.
const READER: u64 = 1 << 2;
/// The bits from here up count the holders that may suspend.
const SUSPENDER: u64 = 1 << 33;

/// A lock, by address, and the way in which it is held or wanted.
#[derive(Clone, Copy)]
pub(crate) struct Claim {
    lock: usize,
    exclusive: bool,
}

impl Claim {
    fn conflicts(self, other: Self) -> bool {
        self.lock == other.lock && (self.exclusive || other.exclusive)
    }
}

/// Says that a holder of `held` will not let go before it has `wanted`.
struct Edge {
    waiter: u64,
    held: Claim,
    wanted: Claim,
}

/// Who waits for what, in the whole process, since a cycle can span buses. It never holds a cycle.
struct Graph {
    edges: Vec<Edge>,
    waiters: u64,
}

global! {
    static GRAPH: Mutex<Graph> = Mutex::new(Graph { edges: Vec::new(), waiters: 0 });
}

impl Graph {
    /// Whether `wanted` can only be had after the current chain of fires has let go of something.
    fn leads_back(&self, wanted: Claim) -> bool {
        held::any(|mine| mine.conflicts(wanted))
            || self.edges.iter().any(|edge| edge.held.conflicts(wanted) && self.leads_back(edge.wanted))
    }
}

/// One waiter's edges in the graph.
struct Edges(u64);

impl Edges {
    /// Records that the current chain of fires waits for `wanted`. A chain that holds nothing is in no cycle.
    fn enter(wanted: Claim) -> Result<Option<Self>, FailureKind> {
        if !held::any(|_| true) {
            return Ok(None);
        }
        if held::any(|mine| mine.conflicts(wanted)) {
            return Err(FailureKind::Reentered);
        }
        let mut graph = lock(&GRAPH);
        if graph.leads_back(wanted) {
            return Err(FailureKind::Deadlock);
        }
        graph.waiters += 1;
        let waiter = graph.waiters;
        held::any(|held| {
            graph.edges.push(Edge { waiter, held, wanted });
            false
        });
        Ok(Some(Self(waiter)))
    }
}

impl Drop for Edges {
    fn drop(&mut self) {
        lock(&GRAPH).edges.retain(|edge| edge.waiter != self.0);
    }
}

/// The futures that wait, by ticket. A release wakes all readers and the oldest writer.
#[derive(Default)]
struct Queue {
    readers: BTreeMap<u64, Waker>,
    writers: BTreeMap<u64, Waker>,
    tickets: u64,
}

impl Queue {
    fn line(&mut self, exclusive: bool) -> &mut BTreeMap<u64, Waker> {
        if exclusive { &mut self.writers } else { &mut self.readers }
    }
}

pub(crate) struct Lock {
    state: AtomicU64,
    queue: Mutex<Queue>,
    threads: Condvar,
}

impl Lock {
    pub fn new() -> Self {
        // Done here so that a fire which has to wait need not allocate.
        lock(&GRAPH).edges.reserve(256);
        Self { state: AtomicU64::new(0), queue: Mutex::new(Queue::default()), threads: Condvar::new() }
    }

    fn claim(&self, exclusive: bool) -> Claim {
        Claim { lock: std::ptr::from_ref(self).addr(), exclusive }
    }

    /// Takes the lock, or returns the state that stands in the way. With `wait`, that state has `WAITERS` set.
    #[inline]
    fn attempt(&self, exclusive: bool, suspends: bool, wait: bool) -> Result<Guard<'_>, u64> {
        let share = if exclusive { WRITER } else { READER } + if suspends { SUSPENDER } else { 0 };
        let blockers = if exclusive { !WAITERS } else { WRITER };
        let mut state = 0;
        loop {
            let free = state & blockers == 0;
            if !free && !wait {
                return Err(state);
            }
            let next = if free { state + share } else { state | WAITERS };
            match self.state.compare_exchange(state, next, Acquire, Relaxed) {
                Ok(_) if free => return Ok(Guard { lock: self, share }),
                Ok(_) => return Err(next),
                Err(actual) => state = actual,
            }
        }
    }

    /// Takes the lock, blocking the thread if need be.
    #[inline]
    pub fn acquire(&self, exclusive: bool) -> Result<Guard<'_>, FailureKind> {
        self.attempt(exclusive, false, false).or_else(|_| self.block(exclusive))
    }

    #[cold]
    fn block(&self, exclusive: bool) -> Result<Guard<'_>, FailureKind> {
        let _edges = Edges::enter(self.claim(exclusive))?;
        let mut queue = lock(&self.queue);
        loop {
            match self.attempt(exclusive, false, true) {
                Ok(guard) => return Ok(guard),
                // The suspended holder may need this very thread in order to finish.
                Err(state) if state >= SUSPENDER => return Err(FailureKind::Suspended),
                Err(_) => queue = self.threads.wait(queue).unwrap_or_else(PoisonError::into_inner),
            }
        }
    }

    /// Starts to take the lock without blocking. `suspends` says whether it will be held across an await.
    #[inline]
    pub fn request(&self, exclusive: bool, suspends: bool) -> Request<'_> {
        Request { lock: self, exclusive, suspends, ticket: None, edges: None }
    }

    #[cold]
    fn wake(&self) {
        let mut queue = lock(&self.queue);
        let readers = std::mem::take(&mut queue.readers);
        let writer = queue.writers.pop_first();
        if queue.writers.is_empty() {
            self.state.fetch_and(!WAITERS, Relaxed);
        }
        drop(queue);
        self.threads.notify_all();
        writer.into_iter().chain(readers).for_each(|(_, waker)| waker.wake());
    }
}

pub(crate) struct Guard<'a> {
    lock: &'a Lock,
    share: u64,
}

impl Guard<'_> {
    /// Runs `body` as the holder, so that waits inside it know what they hold.
    #[inline]
    pub fn holding<R>(&self, body: impl FnOnce() -> R) -> R {
        held::with(self.lock.claim(self.share & WRITER != 0), body)
    }
}

impl Drop for Guard<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.lock.state.fetch_sub(self.share, Release) == self.share | WAITERS {
            self.lock.wake();
        }
    }
}

/// A future's attempt to take a lock.
pub(crate) struct Request<'a> {
    lock: &'a Lock,
    exclusive: bool,
    suspends: bool,
    ticket: Option<u64>,
    edges: Option<Edges>,
}

impl<'a> Request<'a> {
    #[inline]
    pub fn poll(&mut self, waker: &Waker) -> Poll<Result<Guard<'a>, FailureKind>> {
        let guard = match self.lock.attempt(self.exclusive, self.suspends, false) {
            Ok(guard) => guard,
            Err(_) => std::task::ready!(self.wait(waker))?,
        };
        self.leave();
        if self.suspends && self.lock.state.load(Relaxed) & WAITERS != 0 {
            // Blocked threads must not go on waiting for a holder that may suspend.
            drop(lock(&self.lock.queue));
            self.lock.threads.notify_all();
        }
        Poll::Ready(Ok(guard))
    }

    #[cold]
    fn wait(&mut self, waker: &Waker) -> Poll<Result<Guard<'a>, FailureKind>> {
        if self.ticket.is_none() {
            self.edges = Edges::enter(self.lock.claim(self.exclusive))?;
        }
        let waker = waker.clone();
        let mut queue = lock(&self.lock.queue);
        if let Ok(guard) = self.lock.attempt(self.exclusive, self.suspends, true) {
            return Poll::Ready(Ok(guard));
        }
        queue.tickets += 1;
        let ticket = *self.ticket.get_or_insert(queue.tickets);
        let replaced = queue.line(self.exclusive).insert(ticket, waker);
        drop(queue);
        drop(replaced);
        Poll::Pending
    }

    /// Leaves the queue. Returns whether this request had been woken.
    #[inline]
    fn leave(&mut self) -> bool {
        self.edges = None;
        let Some(ticket) = self.ticket.take() else { return false };
        let waker = lock(&self.lock.queue).line(self.exclusive).remove(&ticket);
        waker.is_none()
    }
}

impl Drop for Request<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.leave() {
            // Pass on the turn that this request will not use.
            self.lock.wake();
        }
    }
}
