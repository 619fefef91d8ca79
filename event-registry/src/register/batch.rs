//! Registrations that arrive, and leave, together.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use event_core::engine::Counters;

use crate::declare::{Unbound, Unlocked};
use crate::registration::{BatchId, Origin, Registration};
use crate::registry::{Removed, Uncommitted};
use crate::{EventBus, FailureKind, Listener, ListenerId, RegisterError};

enum Phase {
    Staged(Vec<Registration>),
    Live,
    /// Only stand-ins for its guards are left.
    Sealed,
    Closed,
}

struct Inner {
    id: BatchId,
    phase: Mutex<Phase>,
}

impl Inner {
    /// No user code runs under this lock.
    fn phase(&self) -> MutexGuard<'_, Phase> {
        self.phase.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Uncommitted for Inner {
    fn unstage(&self, id: ListenerId) -> Option<Registration> {
        let Phase::Staged(staged) = &mut *self.phase() else { return None };
        let index: usize = staged.iter().position(|listener| listener.id == id)?;
        Some(staged.remove(index))
    }

    fn set_paused(&self, id: ListenerId, paused: bool) -> bool {
        let Phase::Staged(staged) = &*self.phase() else { return false };
        let Some(listener) = staged.iter().find(|listener| listener.id == id) else { return false };
        listener.set_paused(paused);
        true
    }
}

/// Registrations that arrive together, and can leave together.
///
/// Nothing reaches the bus until [`commit`](Self::commit), which rebuilds each event's list once; whatever is added
/// after that is registered at once. In ties, the committed handlers count as registered when the batch was made.
/// Dropping a batch discards what it has not committed, and leaves the rest.
///
/// ```
/// # use event_registry::prelude::*;
/// # #[derive(Event)]
/// # struct Tick;
/// let bus = EventBus::new();
/// let batch = bus.batch().owner("weather");
/// for _ in 0..100 {
///     batch.on::<Tick>().observe(|_| ())?;
/// }
/// batch.commit()?;
/// assert_eq!(bus.handler_count(), 100);
/// assert_eq!(batch.close(), 100);
/// # Ok::<(), event_registry::RegisterError>(())
/// ```
#[must_use = "a batch registers nothing until it is committed"]
pub struct Batch {
    bus: EventBus,
    owner: Option<Arc<str>>,
    account: Option<Arc<Counters>>,
    inner: Arc<Inner>,
    replaces: Option<Arc<Inner>>,
}

/// # Changing many handlers in one step
impl EventBus {
    /// An empty [`Batch`].
    pub fn batch(&self) -> Batch {
        Batch::new(self, None)
    }
}

impl Batch {
    fn new(bus: &EventBus, replaces: Option<&Self>) -> Self {
        let own: ListenerId = bus.0.next_id();
        let id = BatchId { own, lineage: replaces.map_or(own, |old| old.inner.id.lineage) };
        let inner = Arc::new(Inner { id, phase: Mutex::new(Phase::Staged(Vec::new())) });
        bus.registry().open_batch(id, Arc::<Inner>::downgrade(&inner));
        Self {
            bus: bus.clone(),
            owner: replaces.and_then(|old| old.owner.clone()),
            account: replaces.and_then(|old| old.account.clone()),
            inner,
            replaces: replaces.map(|old| Arc::clone(&old.inner)),
        }
    }

    /// Names the owner of what is added from here on.
    pub fn owner(self, owner: &str) -> Self {
        Self { owner: Some(owner.into()), ..self }
    }

    /// For event-plugin: has the time and the failures of its handlers, and of its replacements', booked to `account` too.
    #[doc(hidden)]
    pub fn __account(self, account: Arc<Counters>) -> Self {
        Self { account: Some(account), ..self }
    }

    /// An empty batch with this one's owner and place in ties. Its commit closes this one in the same step, and every
    /// fire runs the handlers of exactly one of the two: a fire that is under way goes on with the old ones.
    pub fn replacement(&self) -> Self {
        Self::new(&self.bus, Some(self))
    }

    /// The bus that it adds to.
    pub fn bus(&self) -> &EventBus {
        &self.bus
    }

    /// Adds a listener.
    ///
    /// # Errors
    ///
    /// As for [`EventBus::register`], and if the batch is closed. Until the commit, most errors wait for that.
    pub fn register<L: Listener>(&self, listener: L) -> Result<ListenerId, RegisterError> {
        self.bind(Origin::new(&self.bus.0), Unbound::owned(listener))
    }

    /// Adds a listener that the caller goes on using.
    ///
    /// # Errors
    ///
    /// As for [`register`](Self::register).
    pub fn register_shared<L: Listener + Unlocked>(&self, listener: Arc<L>) -> Result<ListenerId, RegisterError> {
        self.bind(Origin::new(&self.bus.0), Unbound::shared(listener))
    }

    pub(crate) fn bind(&self, origin: Origin, unbound: Unbound) -> Result<ListenerId, RegisterError> {
        let (id, batch): (ListenerId, BatchId) = (origin.id, self.inner.id);
        // A commit on another thread may slip in after this look, which only gives the listener the batch's place.
        let place: ListenerId =
            if matches!(*self.inner.phase(), Phase::Staged(_)) { batch.lineage } else { origin.place };
        let (owner, account) = (origin.owner.or_else(|| self.owner.clone()), self.account.clone());
        let origin = Origin { id, place, owner, batch: Some(batch), account };
        let mut add: Vec<Registration> = vec![Registration::new(&self.bus.0, origin, unbound)?];
        let _removed: Option<Removed> = match &mut *self.inner.phase() {
            Phase::Staged(staged) => {
                staged.append(&mut add);
                None
            }
            Phase::Live => Some(self.bus.registry().add(&self.bus.0, &mut add, None)?),
            Phase::Sealed | Phase::Closed => return Err(RegisterError::BatchClosed),
        };
        Ok(id)
    }

    /// Removes one of this batch's listeners, committed or not, and says whether it was there.
    pub fn unregister(&self, id: ListenerId) -> bool {
        let staged: Option<Registration> = self.inner.unstage(id);
        let removed: Removed =
            self.bus.registry().remove_one(&self.bus.0, id, |found| found.batch == Some(self.inner.id));
        staged.is_some() || !removed.listeners.is_empty()
    }

    /// Registers all that was added, or nothing. A second commit has nothing to do.
    ///
    /// # Errors
    ///
    /// As for [`EventBus::register_shared`]. The batch is then closed, and one that it was to replace stays.
    pub fn commit(&self) -> Result<(), RegisterError> {
        // Declared before the guards, so as to be dropped after them.
        let (mut staged, _replaced, _removed);
        let mut phase = self.inner.phase();
        staged = match &mut *phase {
            Phase::Staged(staged) => std::mem::take(staged),
            Phase::Live => return Ok(()),
            Phase::Sealed | Phase::Closed => return Err(RegisterError::BatchClosed),
        };
        *phase = Phase::Closed;
        let mut old = self.replaces.as_ref().map(|old| old.phase());
        _removed = self.bus.registry().add(&self.bus.0, &mut staged, self.replaces.as_ref().map(|old| old.id))?;
        _replaced = old.as_mut().map(|old| std::mem::replace(&mut **old, Phase::Closed));
        *phase = Phase::Live;
        self.bus.registry().uncommitted.remove(&self.inner.id.own);
        Ok(())
    }

    /// Removes all of its listeners in one step and refuses further ones. Says how many were on the bus.
    ///
    /// As with [`EventBus::unregister`], a fire that is under way starts none of them any more, nor those of a batch
    /// that this one replaced.
    pub fn close(&self) -> usize {
        let before: Phase = std::mem::replace(&mut *self.inner.phase(), Phase::Closed);
        if !matches!(before, Phase::Live | Phase::Sealed) {
            return 0;
        }
        let removed: Removed = self.bus.registry().remove_batch(&self.bus.0, self.inner.id);
        removed.listeners.len()
    }

    /// For event-plugin: like [`close`](Self::close), but each handler whose failure would cancel its event goes on
    /// failing for `reason`, until this is closed or replaced. Says how many do.
    #[doc(hidden)]
    pub fn __seal(&self, reason: &str) -> usize {
        // Declared before the guard, so as to be dropped after it.
        let (_staged, _removed, guards): (Phase, Removed, usize);
        let mut phase = self.inner.phase();
        match &*phase {
            Phase::Live => *phase = Phase::Sealed,
            Phase::Sealed => return 0,
            Phase::Staged(_) | Phase::Closed => {
                _staged = std::mem::replace(&mut *phase, Phase::Closed);
                return 0;
            }
        }
        let failure = FailureKind::Extension(reason.to_owned());
        (_removed, guards) = self.bus.registry().seal_batch(&self.bus.0, self.inner.id, failure);
        guards
    }
}

impl fmt::Debug for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batch").field("owner", &self.owner).finish_non_exhaustive()
    }
}
