//! A listener that is bound to a bus.

use std::sync::Arc;

use event_core::engine::{BoundCode, Counters, Details, Dispatcher, Handler, ListenerValue, Subscription, TargetKey};
use event_core::{EventType, ListenerId};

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
    pub account: Option<Arc<Counters>>,
}

impl Origin {
    /// Nobody in particular, now.
    pub fn new(dispatcher: &Dispatcher) -> Self {
        let id: ListenerId = dispatcher.next_id();
        Self { id, place: id, owner: None, batch: None, account: None }
    }
}

/// A listener bound to a bus, though perhaps not yet on it.
pub(crate) struct Registration {
    pub id: ListenerId,
    pub batch: Option<BatchId>,
    pub value: Arc<ListenerValue>,
    pub handlers: Vec<Arc<Handler>>,
    /// Each handler once for each target that its event can have, or once if the listener has no targets.
    pub subscriptions: Vec<Subscription>,
    pub stages: Stages,
}

impl Registration {
    pub fn new(dispatcher: &Dispatcher, origin: Origin, unbound: Unbound) -> Result<Self, RegisterError> {
        let (Origin { id, place, owner, batch, account }, Unbound { value, handlers, mut targets }) = (origin, unbound);
        targets.sort_by_key(|target| target.number());
        targets.dedup_by_key(|target| target.number());
        let events: Vec<&EventType> = handlers.iter().filter_map(|handler| handler.code.event()).collect();
        check_targets(&events, &targets)?;
        let mut bound =
            Self { id, batch, value, handlers: Vec::new(), subscriptions: Vec::new(), stages: Stages::new() };
        for (index, handler) in handlers.into_iter().enumerate() {
            let fits = |target: &&Arc<TargetKey>| handler.code.event().is_some_and(|event| can_have(event, target));
            let targets: Vec<Arc<TargetKey>> = targets.iter().filter(fits).cloned().collect();
            let details = Details {
                options: handler.options,
                listener: id,
                owner: owner.clone(),
                stage: handler.channel.map(|channel| channel.resolve(&mut bound.stages)).transpose()?,
                lineage: batch.map(|batch| batch.lineage),
                account: account.clone(),
                targets: targets.len(),
                sequence: (place, id, index),
            };
            let body = BoundCode::new(handler.code, Arc::clone(&bound.value));
            let handler: Arc<Handler> = dispatcher.bind(details, body, handler.filters, &targets);
            let none = targets.is_empty().then_some(None);
            let subscribe = |target| Subscription { handler: Arc::clone(&handler), target };
            bound.subscriptions.extend(targets.into_iter().map(Some).chain(none).map(subscribe));
            bound.handlers.push(handler);
        }
        bound.handlers.shrink_to_fit();
        bound.subscriptions.shrink_to_fit();
        Ok(bound)
    }

    /// A listener in this one's place, whose handlers fail with the `FailureKind` in `failure`. It has one for each of
    /// this one's guards, and there is none if it would have none.
    pub fn stand_in(&self, dispatcher: &Dispatcher, failure: Arc<ListenerValue>) -> Option<Self> {
        let (mut handlers, mut subscriptions) = (Vec::new(), Vec::new());
        for guard in &self.handlers {
            let Some(handler) = dispatcher.stand_in(guard, &failure) else { continue };
            let old = self.subscriptions.iter().filter(|old| Arc::ptr_eq(&old.handler, guard));
            subscriptions
                .extend(old.map(|old| Subscription { handler: Arc::clone(&handler), target: old.target.clone() }));
            handlers.push(handler);
        }
        let (id, batch, stages) = (self.id, self.batch, self.stages.clone());
        (!handlers.is_empty()).then_some(Self { id, batch, value: failure, handlers, subscriptions, stages })
    }

    pub fn set_paused(&self, paused: bool) {
        self.handlers.iter().for_each(|handler| handler.set_paused(paused));
    }

    /// Takes out the `chosen` subscriptions, and says how many handlers that leaves with none. Those go too.
    pub fn remove(&mut self, chosen: impl Fn(&Subscription) -> bool, into: &mut Vec<Subscription>) -> usize {
        into.extend(self.subscriptions.extract_if(.., |subscription| chosen(subscription)));
        let is_left =
            |handler: &Arc<Handler>| self.subscriptions.iter().any(|left| Arc::ptr_eq(&left.handler, handler));
        self.handlers.extract_if(.., |handler| !is_left(handler)).count()
    }
}

/// Each event has to be able to have one of the targets, and each target has to be one that some event can have.
fn check_targets(events: &[&'static EventType], targets: &[Arc<TargetKey>]) -> Result<(), RegisterError> {
    let deaf = events.iter().find(|event| !targets.iter().any(|target| can_have(event, target))).zip(targets.first());
    let unheard = events.first().zip(targets.iter().find(|target| !events.iter().any(|event| can_have(event, target))));
    deaf.or(unheard).map_or(Ok(()), |(event, target)| {
        Err(RegisterError::NoSuchTarget { event, target: target.target_type().name() })
    })
}

/// Whether a fire that reaches the handlers of `event` can have `target`. For a trait, that goes by the events that the
/// linker knows, if it knows any.
fn can_have(event: &'static EventType, target: &TargetKey) -> bool {
    let event: &EventType = event.translated();
    if !event.is_trait() {
        return target.fits(event);
    }
    let mut known = implementors().into_iter().filter(|known| known.reaches(event)).peekable();
    known.peek().is_none() || known.any(|known| target.fits(known))
}
