//! The gate through which each call enters one version of a guest.
//!
//! In a reload the gate closes before `save`, and opens when the new version has loaded or is refused. So no call changes
//! the old version's memory after that has been saved.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::ThreadId;
use std::time::{Duration, Instant};

use smallvec::SmallVec;

use super::clock;
use crate::base::lock;

/// How long closing waits for a fire that is between two handlers. It may be suspended, or itself wait for the reload.
const WAIT_FOR_FIRES: Duration = Duration::from_millis(250);

thread_local!(static THIS_THREAD: ThreadId = std::thread::current().id());

#[derive(Clone, Copy, PartialEq)]
enum Visitor {
    /// A call that is running on this thread.
    Call(ThreadId),
    /// A fire that has run one handler on this thread, and may reach another.
    Fire(ThreadId),
}

enum Phase<S> {
    Open,
    Closed {
        /// The thread of the hooks, whose own fires and commands cannot wait.
        closer: ThreadId,
        since: Instant,
        waits_for_fires: bool,
        /// How many calls have given up waiting.
        impatient: usize,
    },
    Replaced(S),
    Ended {
        has_failed: bool,
    },
}

struct State<S> {
    phase: Phase<S>,
    inside: SmallVec<[Visitor; 4]>,
}

/// `S` is the version that may replace this one.
pub(super) struct Gate<S> {
    state: Mutex<State<S>>,
    changed: Condvar,
    /// For how long after closing it makes calls wait.
    patience: Duration,
}

/// Why a call is not let in.
pub(super) enum TurnedAway<S> {
    Replaced(S),
    Ended { has_failed: bool },
}

/// A call that has been let in, until this is dropped.
pub(super) struct Call<'a, S>(&'a Arc<Gate<S>>, ThreadId);

/// A fire that stays with this version, until this is dropped.
pub(super) struct Stay<S>(Arc<Gate<S>>, ThreadId);

impl<S> Call<'_, S> {
    pub fn stay(&self) -> Stay<S> {
        lock(&self.0.state).inside.push(Visitor::Fire(self.1));
        Stay(Arc::clone(self.0), self.1)
    }
}

impl<S> Stay<S> {
    pub fn is_at(&self, gate: &Arc<Gate<S>>) -> bool {
        Arc::ptr_eq(&self.0, gate)
    }
}

impl<S> Drop for Call<'_, S> {
    #[inline]
    fn drop(&mut self) {
        self.0.leave(Visitor::Call(self.1));
    }
}

impl<S> Drop for Stay<S> {
    fn drop(&mut self) {
        self.0.leave(Visitor::Fire(self.1));
    }
}

impl<S> Gate<S> {
    pub fn new(patience: Duration) -> Arc<Self> {
        let state: State<S> = State { phase: Phase::Open, inside: SmallVec::new() };
        Arc::new(Self { state: Mutex::new(state), changed: Condvar::new(), patience })
    }

    /// Waits while the gate is closed, unless the call belongs to a fire that `is_staying`.
    #[inline]
    pub fn enter(self: &Arc<Self>, is_staying: bool) -> Result<Call<'_, S>, TurnedAway<S>>
    where
        S: Clone,
    {
        // A thread that is ending may fire from a destructor.
        let thread: ThreadId = THIS_THREAD.try_with(|id| *id).unwrap_or_else(|_| std::thread::current().id());
        let mut state = lock(&self.state);
        if !is_staying && matches!(state.phase, Phase::Closed { .. }) {
            state = self.wait_to_enter(state, thread);
        }
        match &state.phase {
            Phase::Replaced(successor) if !is_staying => return Err(TurnedAway::Replaced(successor.clone())),
            &Phase::Ended { has_failed } => return Err(TurnedAway::Ended { has_failed }),
            _ => state.inside.push(Visitor::Call(thread)),
        }
        Ok(Call(self, thread))
    }

    #[cold]
    fn wait_to_enter<'a>(&self, mut guard: MutexGuard<'a, State<S>>, thread: ThreadId) -> MutexGuard<'a, State<S>> {
        // A call from inside another guest holds that one up, which the hooks may need.
        let (began, own_patience): (Instant, Duration) = (Instant::now(), clock::time_to_spare());
        loop {
            let State { phase, inside } = &mut *guard;
            let Phase::Closed { closer, since, waits_for_fires, impatient } = phase else { return guard };
            let is_waited_for: bool = inside.contains(&Visitor::Call(thread))
                || (*waits_for_fires && inside.contains(&Visitor::Fire(thread)));
            let left: Duration =
                self.patience.saturating_sub(since.elapsed()).min(own_patience.saturating_sub(began.elapsed()));
            if *closer == thread || is_waited_for {
                return guard;
            } else if left.is_zero() {
                *impatient += 1;
                return guard;
            }
            guard = self.changed.wait_timeout(guard, left).unwrap_or_else(PoisonError::into_inner).0;
        }
    }

    #[inline]
    fn leave(&self, visitor: Visitor) {
        let mut state = lock(&self.state);
        if let Some(index) = state.inside.iter().position(|inside| *inside == visitor) {
            state.inside.swap_remove(index);
        }
        if !matches!(state.phase, Phase::Open) {
            self.changed.notify_all();
        }
    }

    fn wait_for(&self, limit: Duration, counts: impl Fn(&Visitor) -> bool) -> MutexGuard<'_, State<S>> {
        let waited =
            self.changed.wait_timeout_while(lock(&self.state), limit, |state| state.inside.iter().any(&counts));
        waited.unwrap_or_else(PoisonError::into_inner).0
    }

    fn wait_for_calls(&self) {
        let own: Visitor = Visitor::Call(std::thread::current().id());
        drop(self.wait_for(self.patience, |visitor| matches!(visitor, Visitor::Call(_)) && *visitor != own));
    }

    /// Makes new calls wait, and returns when those inside have left.
    pub fn close(&self) {
        let (closer, since) = (std::thread::current().id(), Instant::now());
        lock(&self.state).phase = Phase::Closed { closer, since, waits_for_fires: true, impatient: 0 };
        if let Phase::Closed { waits_for_fires, .. } = &mut self.wait_for(WAIT_FOR_FIRES, |_| true).phase {
            *waits_for_fires = false;
        }
        self.wait_for_calls();
    }

    /// Lets the calls go on, to `successor` if there is one. Says how many have not waited for that.
    pub fn open(&self, successor: Option<S>) -> usize {
        let before: Phase<S> =
            std::mem::replace(&mut lock(&self.state).phase, successor.map_or(Phase::Open, Phase::Replaced));
        self.changed.notify_all();
        if let Phase::Closed { impatient, .. } = before { impatient } else { 0 }
    }

    /// Turns all calls away for good, and returns when those inside have left.
    pub fn end(&self, has_failed: bool) {
        lock(&self.state).phase = Phase::Ended { has_failed };
        self.wait_for_calls();
    }
}
