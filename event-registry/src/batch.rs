//! Registrations that arrive, and leave, together.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::__private::Unlocked;
use crate::builder::Sink;
use crate::listener::Unbound;
use crate::registry::Registration;
use crate::{Event, EventBus, HandlerBuilder, Listener, ListenerId, RegisterError};

enum Phase {
    Staged(Vec<Registration>),
    Live,
    Closed,
}

struct Inner {
    id: ListenerId,
    phase: Mutex<Phase>,
}

impl Inner {
    /// No user code runs under this lock.
    fn phase(&self) -> MutexGuard<'_, Phase> {
        self.phase.lock().unwrap_or_else(PoisonError::into_inner)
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
    place: ListenerId,
    inner: Arc<Inner>,
    replaces: Option<Arc<Inner>>,
}

impl EventBus {
    /// An empty [`Batch`].
    pub fn batch(&self) -> Batch {
        let id = self.0.next_id();
        let inner = Arc::new(Inner { id, phase: Mutex::new(Phase::Staged(Vec::new())) });
        Batch { bus: self.clone(), owner: None, place: id, inner, replaces: None }
    }
}

impl Batch {
    /// Names the owner of what is added from here on.
    pub fn owner(self, owner: &str) -> Self {
        Self { owner: Some(owner.into()), ..self }
    }

    /// An empty batch with this one's owner and place in ties. Its commit closes this one in the same step, so a fire
    /// that starts at any moment finds the handlers of exactly one of the two.
    pub fn replacement(&self) -> Self {
        Self {
            owner: self.owner.clone(),
            place: self.place,
            replaces: Some(Arc::clone(&self.inner)),
            ..self.bus.batch()
        }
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
        let id = self.bus.0.next_id();
        self.bind(id, id, None, Unbound::owned(listener))
    }

    /// Adds a listener that the caller goes on using.
    ///
    /// # Errors
    ///
    /// As for [`register`](Self::register).
    pub fn register_shared<L: Listener + Unlocked>(&self, listener: Arc<L>) -> Result<ListenerId, RegisterError> {
        let id = self.bus.0.next_id();
        self.bind(id, id, None, Unbound::shared(listener))
    }

    /// Starts to add a closure, as [`EventBus::on`] does.
    #[track_caller]
    pub fn on<E: Event>(&self) -> HandlerBuilder<'_, E> {
        HandlerBuilder::new(Sink::Batch(self))
    }

    pub(crate) fn bind(
        &self,
        id: ListenerId,
        place: ListenerId,
        owner: Option<Arc<str>>,
        unbound: Unbound,
    ) -> Result<ListenerId, RegisterError> {
        let owner = owner.or_else(|| self.owner.clone());
        // A commit on another thread may slip in after this look, which only gives the listener the batch's place.
        let place = if matches!(*self.inner.phase(), Phase::Staged(_)) { self.place } else { place };
        let registration = [Registration::new(&self.bus, id, place, owner, Some(self.inner.id), unbound)?];
        let _removed = match &mut *self.inner.phase() {
            Phase::Staged(staged) => {
                staged.extend_from_slice(&registration);
                None
            }
            Phase::Live => Some(self.bus.add(&registration, None)?),
            Phase::Closed => return Err(RegisterError::BatchClosed),
        };
        Ok(id)
    }

    /// Removes one of this batch's listeners, committed or not, and says whether it was there.
    pub fn unregister(&self, id: ListenerId) -> bool {
        let staged = match &mut *self.inner.phase() {
            Phase::Staged(staged) => {
                staged.iter().position(|listener| listener.id == id).map(|index| staged.remove(index))
            }
            _ => None,
        };
        staged.is_some()
            || !self.bus.remove_one(id, |listener| listener.batch == Some(self.inner.id)).listeners.is_empty()
    }

    /// Registers all that was added, or nothing. A second commit has nothing to do.
    ///
    /// # Errors
    ///
    /// As for [`EventBus::register_shared`]. The batch is then closed, and one that it was to replace stays.
    pub fn commit(&self) -> Result<(), RegisterError> {
        // Declared before the guards, so as to be dropped after them.
        let (staged, _replaced, _removed);
        let mut phase = self.inner.phase();
        staged = match &mut *phase {
            Phase::Staged(staged) => std::mem::take(staged),
            Phase::Live => return Ok(()),
            Phase::Closed => return Err(RegisterError::BatchClosed),
        };
        *phase = Phase::Closed;
        let mut old = self.replaces.as_ref().map(|old| old.phase());
        _removed = self.bus.add(&staged, self.replaces.as_ref().map(|old| old.id))?;
        _replaced = old.as_mut().map(|old| std::mem::replace(&mut **old, Phase::Closed));
        *phase = Phase::Live;
        Ok(())
    }

    /// Removes all of its listeners in one step and refuses further ones. Says how many were on the bus.
    pub fn close(&self) -> usize {
        let _staged = std::mem::replace(&mut *self.inner.phase(), Phase::Closed);
        self.bus.add(&[], Some(self.inner.id)).map_or(0, |removed| removed.listeners.len())
    }
}

impl fmt::Debug for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batch").field("owner", &self.owner).finish_non_exhaustive()
    }
}
