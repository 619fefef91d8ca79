//! What a bus knows about its listeners.

use std::any::TypeId;
use std::collections::{BTreeMap, HashSet};
use std::sync::{Arc, Weak};

use event_core::engine::{Change, Details, Dispatcher, Garbage, Handler, ListenerValue, Selection, Stage, TargetValue};
use event_core::{EventType, FailureKind, HandlerInfo, ListenerId};

use crate::declare::{Stages, Unbound};
use crate::error::RegisterError;
use crate::link::implementors;

/// Names a batch, and with `lineage` also those that it replaced or is replaced by.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct BatchId {
    pub own: ListenerId,
    pub lineage: ListenerId,
}

/// Who registers a listener, and when.
pub(crate) struct Origin {
    pub id: ListenerId,
    /// Ties in the running order go by this, then by `id`.
    pub place: ListenerId,
    pub owner: Option<Arc<str>>,
    pub batch: Option<BatchId>,
}

impl Origin {
    /// Nobody in particular, now.
    pub fn new(dispatcher: &Dispatcher) -> Self {
        let id: ListenerId = dispatcher.next_id();
        Self { id, place: id, owner: None, batch: None }
    }
}

/// A listener bound to a bus, though perhaps not yet on it.
pub(crate) struct Registration {
    pub id: ListenerId,
    pub batch: Option<BatchId>,
    pub value: Arc<ListenerValue>,
    pub handlers: Vec<Arc<Handler>>,
    stages: Stages,
}

impl Registration {
    pub fn new(dispatcher: &Dispatcher, origin: Origin, unbound: Unbound) -> Result<Self, RegisterError> {
        let Origin { id, place, owner, batch } = origin;
        if let Some(target) = &unbound.target {
            let mut events = unbound.handlers.iter().filter_map(|handler| handler.code.event());
            if let Some(event) = events.find(|event| !can_have(event.translated(), target)) {
                return Err(RegisterError::NoSuchTarget { event, target: target.type_name() });
            }
        }
        let mut stages = Stages::new();
        let mut handlers: Vec<Arc<Handler>> = Vec::with_capacity(unbound.handlers.len());
        for (index, handler) in unbound.handlers.into_iter().enumerate() {
            let details = Details {
                options: handler.options,
                listener: id,
                owner: owner.clone(),
                stage: handler.channel.map(|channel| channel.resolve(&mut stages)).transpose()?,
                lineage: batch.map(|batch| batch.lineage),
                sequence: (place, id, index),
            };
            handlers.push(dispatcher.bind(
                details,
                handler.code,
                &unbound.value,
                handler.filter,
                unbound.target.clone(),
            ));
        }
        Ok(Self { id, batch, value: unbound.value, handlers, stages })
    }
}

/// Whether a fire that reaches the handlers of `event` can have `target`. For a trait, that goes by the events that the
/// linker knows, if it knows any.
fn can_have(event: &EventType, target: &TargetValue) -> bool {
    if !event.is_trait() {
        return target.fits(event);
    }
    let mut known = implementors().into_iter().filter(|known| known.reaches(event)).peekable();
    known.peek().is_none() || known.any(|known| target.fits(known))
}

/// What a change removed. Dropping it runs listeners' destructors, which may use the bus, so no lock may be held.
#[derive(Default)]
pub(crate) struct Removed {
    _garbage: Garbage,
    pub handlers: Vec<Arc<Handler>>,
    pub listeners: Vec<Registration>,
}

/// A batch before its commit.
pub(crate) trait Uncommitted: Send + Sync {
    /// Takes out a listener that waits for the commit.
    fn unstage(&self, id: ListenerId) -> Option<Registration>;
}

/// The channels in use, each with the number of listeners that use it.
type Channels = BTreeMap<String, (Arc<Stage>, usize)>;

#[derive(Default)]
pub(crate) struct Registry {
    pub listeners: BTreeMap<ListenerId, Registration>,
    /// Every type that was ever registered.
    pub seen: HashSet<TypeId>,
    /// By the batch's own id. A batch is locked before the registry, so these are called only outside its lock.
    pub uncommitted: BTreeMap<ListenerId, Weak<dyn Uncommitted>>,
    addresses: HashSet<usize>,
    channels: Channels,
}

impl Registry {
    pub fn handlers(&self) -> impl Iterator<Item = &Arc<Handler>> {
        self.listeners.values().flat_map(|listener| &listener.handlers)
    }

    pub fn open_batch(&mut self, id: BatchId, batch: Weak<dyn Uncommitted>) {
        self.uncommitted.retain(|_, other| other.strong_count() > 0);
        self.uncommitted.insert(id.own, batch);
    }

    /// Moves the listeners in `add` onto the bus, in place of those of the batch `replaced`. After an error they are
    /// still in `add`, to be dropped outside the lock.
    pub fn add(
        &mut self,
        dispatcher: &Dispatcher,
        add: &mut Vec<Registration>,
        replaced: Option<BatchId>,
    ) -> Result<Removed, RegisterError> {
        let ending: Vec<ListenerId> = replaced.map_or_else(Vec::new, |batch| self.members(batch));
        self.change(dispatcher, add, &ending, &Change { replaces: replaced.is_some(), ..Change::default() })
    }

    /// Removes one listener, if it is there and `chosen`.
    pub fn remove_one(
        &mut self,
        dispatcher: &Dispatcher,
        id: ListenerId,
        chosen: impl Fn(&Registration) -> bool,
    ) -> Removed {
        match self.listeners.get(&id).is_some_and(chosen) {
            true => self.remove(dispatcher, &[id], &Change::default()),
            false => Removed::default(),
        }
    }

    /// Removes the listeners of a batch that is on the bus.
    pub fn remove_batch(&mut self, dispatcher: &Dispatcher, batch: BatchId) -> Removed {
        let of_its_lineage = |handler: &Handler| handler.info().details().lineage == Some(batch.lineage);
        self.remove(dispatcher, &self.members(batch), &Change { withdraw: Some(&of_its_lineage), ..Change::default() })
    }

    /// Replaces a batch's guards with handlers that fail in this way, and removes the rest. Says how many it replaced.
    pub fn seal_batch(&mut self, dispatcher: &Dispatcher, batch: BatchId, failure: FailureKind) -> (Removed, usize) {
        let stand_ins = |id: &ListenerId| {
            let (old, value): (&Registration, _) =
                (&self.listeners[id], ListenerValue::shared(Arc::new(failure.clone())));
            let handlers: Vec<Arc<Handler>> =
                old.handlers.iter().filter_map(|handler| dispatcher.stand_in(handler, &value)).collect();
            let stages: Stages = old.stages.clone();
            (!handlers.is_empty()).then_some(Registration { id: *id, batch: old.batch, value, handlers, stages })
        };
        let mut add: Vec<Registration> = self.members(batch).iter().filter_map(stand_ins).collect();
        let guards: usize = add.iter().map(|listener| listener.handlers.len()).sum();
        let removed: Removed = match guards {
            0 => self.remove_batch(dispatcher, batch),
            // The stand-ins take places that were in order. Were they refused all the same, the guards would stay.
            _ => self.add(dispatcher, &mut add, Some(batch)).unwrap_or_default(),
        };
        (removed, guards)
    }

    /// Removes the `chosen` handlers, and the listeners that are left with none.
    pub fn remove_handlers(&mut self, dispatcher: &Dispatcher, chosen: &dyn Fn(&HandlerInfo) -> bool) -> Removed {
        let (mut ending, mut single): (Vec<ListenerId>, Vec<Arc<Handler>>) = (Vec::new(), Vec::new());
        for listener in self.listeners.values_mut() {
            if !listener.handlers.is_empty() && listener.handlers.iter().all(|handler| chosen(handler.info())) {
                ending.push(listener.id);
            } else {
                single.extend(listener.handlers.extract_if(.., |handler| chosen(handler.info())));
            }
        }
        let withdraw = |handler: &Handler| chosen(handler.info());
        self.remove(dispatcher, &ending, &Change { remove: &single, withdraw: Some(&withdraw), ..Change::default() })
    }

    /// Removes one handler, and its listener if that has no other.
    pub fn remove_handler(&mut self, dispatcher: &Dispatcher, chosen: &HandlerInfo) -> Removed {
        let Some(listener) = self.listeners.get_mut(&chosen.listener()) else { return Removed::default() };
        if listener.handlers.iter().all(|handler| handler.info() == chosen) {
            return self.remove(dispatcher, &[chosen.listener()], &Change::default());
        }
        let single: Vec<Arc<Handler>> = listener.handlers.extract_if(.., |handler| handler.info() == chosen).collect();
        self.remove(dispatcher, &[], &Change { remove: &single, ..Change::default() })
    }

    /// Removes the listeners of one target.
    pub fn remove_target(&mut self, dispatcher: &Dispatcher, target: &TargetValue) -> Removed {
        let mut ending: Vec<ListenerId> =
            dispatcher.handlers(Selection::Target(target)).iter().map(HandlerInfo::listener).collect();
        ending.sort_unstable();
        ending.dedup();
        let withdraw = |handler: &Handler| handler.target() == Some(target);
        self.remove(dispatcher, &ending, &Change { withdraw: Some(&withdraw), ..Change::default() })
    }

    fn members(&self, batch: BatchId) -> Vec<ListenerId> {
        self.listeners.values().filter(|listener| listener.batch == Some(batch)).map(|listener| listener.id).collect()
    }

    fn remove(&mut self, dispatcher: &Dispatcher, ending: &[ListenerId], change: &Change<'_>) -> Removed {
        let removed = self.change(dispatcher, &mut Vec::new(), ending, change);
        removed.expect("removing handlers breaks no limit and no constraint")
    }

    /// Makes `change`, and with it adds the listeners in `add` and removes those in `ending`; or changes nothing.
    fn change(
        &mut self,
        dispatcher: &Dispatcher,
        add: &mut Vec<Registration>,
        ending: &[ListenerId],
        change: &Change<'_>,
    ) -> Result<Removed, RegisterError> {
        let leaving: Vec<&Registration> = ending.iter().filter_map(|id| self.listeners.get(id)).collect();
        let freed: HashSet<usize> = leaving.iter().map(|listener| listener.value.value_address()).collect();
        let mut taken = HashSet::new();
        for address in add.iter().map(|listener| listener.value.value_address()) {
            if !taken.insert(address) || (self.addresses.contains(&address) && !freed.contains(&address)) {
                return Err(RegisterError::AlreadyRegistered);
            }
        }
        let channels = self.channels_after(add, &leaving)?;
        let remove: Vec<Arc<Handler>> =
            leaving.iter().flat_map(|listener| &listener.handlers).chain(change.remove).cloned().collect();
        let new: Vec<Arc<Handler>> = add.iter().flat_map(|listener| listener.handlers.iter().cloned()).collect();
        // So a conflict in their order is refused now, and their first fire allocates nothing.
        let takes_trait = |handler: &Arc<Handler>| handler.info().event().is_some_and(EventType::is_trait);
        let introduce: Vec<&EventType> = if new.iter().any(takes_trait) { implementors() } else { Vec::new() };
        let whole = Change { add: &new, remove: &remove, introduce: &introduce, ..*change };
        let garbage: Garbage = dispatcher.change(&whole).map_err(RegisterError::of)?;

        if let Some(channels) = channels {
            self.channels = channels;
        }
        let listeners = ending.iter().filter_map(|id| self.listeners.remove(id)).collect();
        for address in freed {
            self.addresses.remove(&address);
        }
        self.addresses.extend(taken);
        if self.addresses.capacity() > 8 * self.addresses.len().max(8) {
            self.addresses.shrink_to(2 * self.addresses.len());
        }
        self.seen.extend(add.iter().map(|listener| listener.value.value_type()));
        self.listeners.extend(add.drain(..).map(|listener| (listener.id, listener)));
        Ok(Removed { _garbage: garbage, handlers: remove, listeners })
    }

    /// The channels after a change, if it touches any.
    fn channels_after(
        &self,
        add: &[Registration],
        leaving: &[&Registration],
    ) -> Result<Option<Channels>, RegisterError> {
        if add.iter().chain(leaving.iter().copied()).all(|listener| listener.stages.is_empty()) {
            return Ok(None);
        }
        let mut channels = self.channels.clone();
        for name in leaving.iter().flat_map(|listener| listener.stages.keys()) {
            channels.entry(name.clone()).and_modify(|(_, users)| *users -= 1);
        }
        channels.retain(|_, (_, users)| *users > 0);
        for (name, stage) in add.iter().flat_map(|listener| &listener.stages) {
            let (known, users) = channels.entry(name.clone()).or_insert_with(|| (Arc::clone(stage), 0));
            if known != stage {
                return Err(RegisterError::ChannelConflict(name.clone()));
            }
            *users += 1;
        }
        Ok(Some(channels))
    }
}
