//! What a bus knows about its listeners.

use std::any::TypeId;
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::{Arc, Weak};

use event_core::engine::{Change, Dispatcher, Garbage, Handler, ListenerValue, Stage, Subscription, TargetKey};
use event_core::{EventType, FailureKind, HandlerInfo, ListenerId};

use crate::error::RegisterError;
use crate::link::implementors;
use crate::registration::{BatchId, Registration};

/// What a change removed. Dropping it runs listeners' destructors, which may use the bus, so no lock may be held.
#[derive(Default)]
pub(crate) struct Removed {
    _garbage: Garbage,
    _subscriptions: Vec<Subscription>,
    pub handlers: usize,
    pub listeners: Vec<Registration>,
}

/// A batch before its commit.
pub(crate) trait Uncommitted: Send + Sync {
    /// Takes out a listener that waits for the commit.
    fn unstage(&self, id: ListenerId) -> Option<Registration>;

    /// Pauses or resumes such a listener, and says whether it is there.
    fn set_paused(&self, id: ListenerId, paused: bool) -> bool;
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
    /// The numbers of targets, each with a listener that has it.
    by_target: BTreeSet<(u64, ListenerId)>,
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

    /// Pauses or resumes a listener. `None` if it is not there.
    pub fn set_paused(&self, dispatcher: &Dispatcher, id: ListenerId, paused: bool) -> Option<Garbage> {
        let listener: &Registration = self.listeners.get(&id)?;
        listener.set_paused(paused);
        dispatcher.change(&Change { refresh: &listener.subscriptions, ..Change::default() }).ok()
    }

    /// Removes the listeners of a batch that is on the bus.
    pub fn remove_batch(&mut self, dispatcher: &Dispatcher, batch: BatchId) -> Removed {
        let of_its_lineage =
            |handler: &HandlerInfo, _: Option<&TargetKey>| handler.details().lineage == Some(batch.lineage);
        self.remove(dispatcher, &self.members(batch), &Change { withdraw: Some(&of_its_lineage), ..Change::default() })
    }

    /// Replaces a batch's guards with handlers that fail in this way, and removes the rest. Says how many it replaced.
    pub fn seal_batch(&mut self, dispatcher: &Dispatcher, batch: BatchId, failure: FailureKind) -> (Removed, usize) {
        let stand_in =
            |id: &ListenerId| self.listeners[id].stand_in(dispatcher, ListenerValue::shared(Arc::new(failure.clone())));
        let mut add: Vec<Registration> = self.members(batch).iter().filter_map(stand_in).collect();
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
        let all: Vec<ListenerId> = self.listeners.keys().copied().collect();
        self.remove_subscriptions(dispatcher, &all, &|handler, _| chosen(handler))
    }

    /// Removes one handler, and its listener if that has no other.
    pub fn remove_handler(&mut self, dispatcher: &Dispatcher, chosen: &HandlerInfo) -> Removed {
        self.remove_subscriptions(dispatcher, &[chosen.listener()], &|handler, _| handler == chosen)
    }

    /// Takes a target away from its listeners, and says how many those are.
    pub fn remove_target(&mut self, dispatcher: &Dispatcher, target: &TargetKey) -> (Removed, usize) {
        let from = self.by_target.range((target.number(), ListenerId::FIRST)..);
        let listeners: Vec<ListenerId> =
            from.take_while(|(number, _)| *number == target.number()).map(|(_, id)| *id).collect();
        let is_chosen =
            |_: &HandlerInfo, own: Option<&TargetKey>| own.is_some_and(|own| own.number() == target.number());
        (self.remove_subscriptions(dispatcher, &listeners, &is_chosen), listeners.len())
    }

    /// Removes the `chosen` subscriptions of these listeners, and the handlers and listeners that are left with none.
    fn remove_subscriptions(
        &mut self,
        dispatcher: &Dispatcher,
        listeners: &[ListenerId],
        chosen: &dyn Fn(&HandlerInfo, Option<&TargetKey>) -> bool,
    ) -> Removed {
        let (mut ending, mut remove, mut handlers): (Vec<ListenerId>, Vec<Subscription>, usize) = Default::default();
        let mut keep: Vec<Arc<Handler>> = Vec::new();
        for id in listeners {
            let Some(listener) = self.listeners.get_mut(id) else { continue };
            let removed: usize = listener.remove(|one| chosen(one.handler.info(), one.target.as_deref()), &mut remove);
            ending.extend((removed > 0 && listener.handlers.is_empty()).then_some(id));
            keep.extend(listener.handlers.iter().filter(|handler| handler.info().details().targets > 1).cloned());
            handlers += removed;
        }
        let is_gone = |handler: &HandlerInfo, target: Option<&TargetKey>| {
            chosen(handler, target.filter(|_| handler.details().targets == 1))
        };
        let change = Change { remove: &remove, keep: &keep, withdraw: Some(&is_gone), ..Change::default() };
        Removed { handlers, ..self.remove(dispatcher, &ending, &change) }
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
        let remove: Vec<Subscription> =
            leaving.iter().flat_map(|listener| &listener.subscriptions).chain(change.remove).cloned().collect();
        let new: Vec<Subscription> = add.iter().flat_map(|listener| &listener.subscriptions).cloned().collect();
        // So a conflict in their order is refused now, and their first fire allocates nothing.
        let concerns_implementors = |new: &Subscription| {
            let handler: &HandlerInfo = new.handler.info();
            handler.event().is_some_and(EventType::is_trait) || handler.before().chain(handler.after()).next().is_some()
        };
        let introduce: Vec<&EventType> =
            if new.iter().any(concerns_implementors) { implementors() } else { Vec::new() };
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
        self.index_targets(&new, &remove);
        Ok(Removed { _garbage: garbage, _subscriptions: remove, handlers: 0, listeners })
    }

    /// Brings `by_target` up to date with the listeners, after these subscriptions have come and gone.
    fn index_targets(&mut self, new: &[Subscription], old: &[Subscription]) {
        let key = |one: &Subscription| Some((one.target.as_ref()?.number(), one.handler.info().listener()));
        for gone in old.iter().filter_map(key) {
            let mut left = self.listeners.get(&gone.1).into_iter().flat_map(|listener| &listener.subscriptions);
            if !left.any(|one| key(one) == Some(gone)) {
                self.by_target.remove(&gone);
            }
        }
        self.by_target.extend(new.iter().filter_map(key));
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
