//! A future's wait for the lock, and then its hold on it.

use std::sync::Arc;
use std::task::{Poll, Waker};

use super::biased::{Lock, Proof};
use super::held::{HeldLocks, Mode};
use super::wait_graph::Waiter;
use crate::vocabulary::FailureKind;

enum Stage {
    /// Once it has had to wait, it has a number in the line and is in the graph.
    Wanted(Option<u64>, Option<Waiter>),
    Held,
    /// Held by a future that is not being polled.
    Suspended,
}

/// Dropping it leaves the line, or lets go of the lock. Any thread may do that.
pub(crate) struct Ticket {
    lock: Arc<Lock>,
    mode: Mode,
    stage: Stage,
}

impl Ticket {
    pub fn new(held: &HeldLocks, lock: &Arc<Lock>, mode: Mode) -> Self {
        lock.share_with_others(held);
        Self { lock: Arc::clone(lock), mode, stage: Stage::Wanted(None, None) }
    }

    /// Ready once the lock is held, and again whenever the holder goes on.
    pub fn poll(&mut self, held: &HeldLocks, waker: &Waker) -> Poll<Result<(), FailureKind>> {
        let (contended, mode) = (&self.lock.contended, self.mode);
        match &mut self.stage {
            Stage::Wanted(number, waiter) => {
                if !contended.try_take(mode) {
                    if waiter.is_none() {
                        *waiter = Some(Waiter::new(held, contended.claim(mode))?);
                    }
                    if !contended.take_or_line_up(mode, number, waker) {
                        return Poll::Pending;
                    }
                }
                let number: Option<u64> = *number;
                self.stage = Stage::Held;
                if let Some(number) = number {
                    contended.leave_line(mode, number);
                }
            }
            Stage::Held => {}
            Stage::Suspended => {
                contended.resume();
                self.stage = Stage::Held;
            }
        }
        Poll::Ready(Ok(()))
    }

    fn proof(&mut self) -> Option<Proof<'_>> {
        matches!(self.stage, Stage::Held).then_some(Proof { lock: &self.lock, mode: self.mode })
    }

    /// Runs `body` as the holder, so that waits inside it know what they hold. There is no proof while it is suspended.
    #[inline]
    pub fn holding<R>(&mut self, held: &HeldLocks, body: impl FnOnce(Option<Proof<'_>>) -> R) -> R {
        held.claims.with(self.lock.contended.claim(self.mode), |_| body(self.proof()))
    }

    /// Says that the holder has returned `Pending`.
    pub fn suspend(&mut self) {
        if matches!(self.stage, Stage::Held) {
            self.stage = Stage::Suspended;
            self.lock.contended.suspend();
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let contended = &self.lock.contended;
        match self.stage {
            // One that was woken passes on the turn that it will not use.
            Stage::Wanted(Some(number), _) if contended.leave_line(self.mode, number) => contended.wake(),
            Stage::Wanted(..) => {}
            Stage::Held => contended.release(self.mode),
            Stage::Suspended => {
                contended.resume();
                contended.release(self.mode);
            }
        }
    }
}
