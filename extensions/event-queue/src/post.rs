//! Posting.

use std::collections::VecDeque;
use std::fmt;
use std::sync::MutexGuard;
use std::sync::atomic::Ordering::SeqCst;

use event_registry::Event;

use crate::job::Job;
use crate::queue::{Inbox, Shared};
use crate::receipt::{self, Receipt};
use crate::{EventQueue, MAX_SCHEDULES, lock};

/// Why a queue refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Refusal {
    /// There is no room now.
    Full,
    /// The batch is larger than the queue's capacity, so there never will be room.
    BatchTooLarge,
    /// The queue was closed.
    Closed,
    /// The queue has [`MAX_SCHEDULES`] schedules.
    TooManySchedules,
    /// A repeating schedule was given a period of zero.
    ZeroPeriod,
    /// The cron expression matches no time from now on.
    NeverDue,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Full => f.write_str("the queue is full"),
            Self::BatchTooLarge => f.write_str("the batch is larger than the queue's capacity"),
            Self::Closed => f.write_str("the queue is closed"),
            Self::TooManySchedules => write!(f, "the queue has {MAX_SCHEDULES} schedules, which is the limit"),
            Self::ZeroPeriod => f.write_str("a repeating schedule needs a period above zero"),
            Self::NeverDue => f.write_str("the cron expression matches no time from now on"),
        }
    }
}

impl std::error::Error for Refusal {}

/// A refusal, with the event or the batch handed back.
#[non_exhaustive]
pub struct PostError<T> {
    /// Why.
    pub reason: Refusal,
    /// What was to be posted.
    pub event: T,
}

impl<T> fmt::Debug for PostError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PostError").field("reason", &self.reason).finish_non_exhaustive()
    }
}

impl<T> fmt::Display for PostError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.reason.fmt(f)
    }
}

impl<T> std::error::Error for PostError<T> {}

/// An event whose poster wants it back: posting it gives a [`Receipt`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tracked<E>(pub E);

/// Events, plain or [`Tracked`], that are posted one behind the other, all or none.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EventBatch<P>(pub Vec<P>);

/// What can be posted: an event that is `Send` and borrows nothing, a [`Tracked`] one, or an [`EventBatch`].
pub trait Post: Send {
    /// What the poster gets: `()`, a [`Receipt`], or a `Vec` of either.
    type Accepted;

    #[doc(hidden)]
    fn count(&self) -> usize {
        1
    }

    #[doc(hidden)]
    fn enqueue(self, key: Option<u64>, jobs: &mut Jobs<'_>) -> Self::Accepted;
}

/// Cannot be named outside, which seals [`Post`].
pub struct Jobs<'a>(pub(crate) &'a mut VecDeque<Job>);

impl<E: Event + Send + 'static> Post for E {
    type Accepted = ();

    fn enqueue(self, key: Option<u64>, jobs: &mut Jobs<'_>) {
        jobs.0.push_back(Job::posted(self, (), key));
    }
}

impl<E: Event + Send + 'static> Post for Tracked<E> {
    type Accepted = Receipt<E>;

    fn enqueue(self, key: Option<u64>, jobs: &mut Jobs<'_>) -> Receipt<E> {
        let (promise, receipt) = receipt::pair();
        jobs.0.push_back(Job::posted(self.0, promise, key));
        receipt
    }
}

impl<P: Post> Post for EventBatch<P> {
    type Accepted = Vec<P::Accepted>;

    fn count(&self) -> usize {
        self.0.iter().map(P::count).sum()
    }

    fn enqueue(self, key: Option<u64>, jobs: &mut Jobs<'_>) -> Self::Accepted {
        self.0.into_iter().map(|post| post.enqueue(key, jobs)).collect()
    }
}

impl EventQueue {
    /// Posts if there is room.
    ///
    /// # Errors
    ///
    /// Hands the event back if the queue is full or closed.
    pub fn try_post<P: Post>(&self, event: P) -> Result<P::Accepted, PostError<P>> {
        self.offer(event, false)
    }

    /// Posts, waiting for room. Dropping the future before it is ready drops the event. While a batch waits, smaller
    /// posts may get ahead of it.
    ///
    /// # Errors
    ///
    /// Hands the event back if the queue is closed. A handler that this very queue is running gets
    /// [`Refusal::Full`] rather than a wait that might never end.
    pub async fn post<P: Post>(&self, mut event: P) -> Result<P::Accepted, PostError<P>> {
        let mut listener = None;
        loop {
            event = match self.offer(event, listener.is_some()) {
                Err(PostError { reason: Refusal::Full, event }) if !self.shared.is_consuming() => event,
                result => return result,
            };
            match listener.take() {
                None => listener = Some(self.shared.room.listen()),
                Some(listener) => listener.await,
            }
        }
    }

    /// [`post`](Self::post), blocking the thread.
    pub fn post_blocking<P: Post>(&self, event: P) -> Result<P::Accepted, PostError<P>> {
        self.try_post(event).or_else(|refused| pollster::block_on(self.post(refused.event)))
    }

    fn offer<P: Post>(&self, event: P, will_wait: bool) -> Result<P::Accepted, PostError<P>> {
        let count = event.count();
        match self.shared.reserve(count, will_wait) {
            Ok(mut inbox) => {
                let accepted = event.enqueue(self.key, &mut Jobs(&mut inbox.jobs));
                self.shared.announce(inbox);
                Ok(accepted)
            }
            Err(reason) => Err(PostError { reason, event }),
        }
    }
}

impl Shared {
    /// Counts `count` jobs as posted, and returns the inbox to put them in.
    fn reserve(&self, count: usize, will_wait: bool) -> Result<MutexGuard<'_, Inbox>, Refusal> {
        let most_waiting = self.capacity.checked_sub(count).ok_or(Refusal::BatchTooLarge)?;
        let mut inbox = lock(&self.inbox.0);
        if self.closed.load(SeqCst) {
            return Err(Refusal::Closed);
        }
        if inbox.posted.wrapping_sub(inbox.started) > most_waiting {
            // Set before the count is read, so that a consumer either is counted or sees it.
            if will_wait {
                self.producer_waits.store(true, SeqCst);
            }
            inbox.started = self.started.0.load(SeqCst);
            if inbox.posted.wrapping_sub(inbox.started) > most_waiting {
                return Err(Refusal::Full);
            }
        }
        inbox.posted = inbox.posted.wrapping_add(count);
        Ok(inbox)
    }
}
