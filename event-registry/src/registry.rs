//! What a bus knows about its listeners.

use std::any::TypeId;
use std::collections::{BTreeMap, HashSet};
use std::sync::{Arc, MutexGuard, PoisonError};

use event_core::engine::{Details, Garbage, Handler, Stage, State};

use crate::channel::Stages;
use crate::listener::Unbound;
use crate::order::Rules;
use crate::{EventBus, HandlerInfo, ListenerId, RegisterError, cast};

/// A listener bound to a bus, though perhaps not yet on it.
#[derive(Clone)]
pub(crate) struct Registration {
    pub id: ListenerId,
    pub batch: Option<ListenerId>,
    pub state: Arc<State>,
    pub handlers: Vec<Arc<Handler>>,
    stages: Stages,
}

impl Registration {
    /// Ties in the running order go by `place`, then by `id`.
    pub fn new(
        bus: &EventBus,
        id: ListenerId,
        place: ListenerId,
        owner: Option<Arc<str>>,
        batch: Option<ListenerId>,
        unbound: Unbound,
    ) -> Result<Self, RegisterError> {
        let mut stages = Stages::new();
        let mut handlers = Vec::with_capacity(unbound.specs.len());
        for (index, spec) in unbound.specs.into_iter().enumerate() {
            let stage = spec.channel.map(|channel| channel.resolve(&mut stages)).transpose()?;
            let details = Details {
                options: spec.options,
                listener: id,
                owner: owner.clone(),
                stage,
                sequence: (place, id, index),
            };
            handlers.push(Handler::new(&bus.0, details, spec.code, spec.filter, &unbound.state));
        }
        Ok(Self { id, batch, state: unbound.state, handlers, stages })
    }
}

/// What a change removed. Dropping it runs listeners' destructors, which may use the bus, so no lock may be held.
#[derive(Default)]
pub(crate) struct Removed {
    _garbage: Garbage,
    pub handlers: Vec<Arc<Handler>>,
    pub listeners: Vec<Registration>,
}

/// The channels in use, each with the number of listeners that use it.
type Channels = BTreeMap<String, (Arc<Stage>, usize)>;

#[derive(Default)]
pub(crate) struct Registry {
    pub listeners: BTreeMap<ListenerId, Registration>,
    /// Every type that was ever registered.
    pub seen: HashSet<TypeId>,
    addresses: HashSet<usize>,
    channels: Channels,
}

impl Registry {
    pub fn handlers(&self) -> impl Iterator<Item = &Arc<Handler>> {
        self.listeners.values().flat_map(|listener| &listener.handlers)
    }

    /// Adds `add` and removes the handlers in `remove`, or changes nothing. The listeners in `ending` go too.
    fn change(
        &mut self,
        bus: &EventBus,
        add: &[Registration],
        ending: &[ListenerId],
        mut remove: Vec<Arc<Handler>>,
    ) -> Result<Removed, RegisterError> {
        let leaving: Vec<&Registration> = ending.iter().filter_map(|id| self.listeners.get(id)).collect();
        let freed: HashSet<usize> = leaving.iter().map(|listener| listener.state.value_address()).collect();
        let mut taken = HashSet::new();
        for address in add.iter().map(|listener| listener.state.value_address()) {
            if !taken.insert(address) || (self.addresses.contains(&address) && !freed.contains(&address)) {
                return Err(RegisterError::AlreadyRegistered);
            }
        }
        let channels = self.channels_after(add, &leaving)?;
        remove.extend(leaving.iter().flat_map(|listener| listener.handlers.iter().cloned()));
        let new: Vec<Arc<Handler>> = add.iter().flat_map(|listener| listener.handlers.iter().cloned()).collect();
        let garbage = bus.0.change(&new, &remove, &Rules)?;

        if let Some(channels) = channels {
            self.channels = channels;
        }
        let listeners = ending.iter().filter_map(|id| self.listeners.remove(id)).collect();
        for address in freed {
            self.addresses.remove(&address);
        }
        self.addresses.extend(taken);
        self.seen.extend(add.iter().map(|listener| listener.state.value_type()));
        self.listeners.extend(add.iter().map(|listener| (listener.id, listener.clone())));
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

    fn remove(&mut self, bus: &EventBus, ending: &[ListenerId], handlers: Vec<Arc<Handler>>) -> Removed {
        self.change(bus, &[], ending, handlers).expect("removing handlers breaks no limit and no constraint")
    }
}

impl EventBus {
    /// No user code runs under this lock.
    pub(crate) fn registry(&self) -> MutexGuard<'_, Registry> {
        let registry = cast::registry(&self.0);
        registry.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Adds listeners, and in the same step removes those of the batch `replaced`.
    pub(crate) fn add(&self, add: &[Registration], replaced: Option<ListenerId>) -> Result<Removed, RegisterError> {
        let mut registry = self.registry();
        let ending: Vec<ListenerId> = match replaced {
            Some(_) => registry.listeners.values().filter(|old| old.batch == replaced).map(|old| old.id).collect(),
            None => Vec::new(),
        };
        registry.change(self, add, &ending, Vec::new())
    }

    /// Removes one listener, if it is there and `chosen`.
    pub(crate) fn remove_one(&self, id: ListenerId, chosen: impl Fn(&Registration) -> bool) -> Removed {
        let mut registry = self.registry();
        if registry.listeners.get(&id).is_some_and(chosen) {
            registry.remove(self, &[id], Vec::new())
        } else {
            Removed::default()
        }
    }

    /// Removes the `chosen` handlers, and the listeners that are left with none.
    pub(crate) fn remove_handlers(&self, chosen: impl Fn(&HandlerInfo) -> bool) -> Removed {
        let mut registry = self.registry();
        let (mut ending, mut single) = (Vec::new(), Vec::new());
        for listener in registry.listeners.values_mut() {
            let (gone, kept): (Vec<_>, Vec<_>) =
                listener.handlers.iter().cloned().partition(|handler| chosen(handler.info()));
            if kept.is_empty() && !gone.is_empty() {
                ending.push(listener.id);
            } else if !gone.is_empty() {
                listener.handlers = kept;
                single.extend(gone);
            }
        }
        registry.remove(self, &ending, single)
    }
}
