//! From a bus into envelopes.

use std::collections::HashMap;
use std::sync::{Arc, PoisonError, RwLock};

use event_registry::{Context, EventBus, EventType, ListenerGuard, NamedEvent, Outcome, RegisterError};
use serde::Serialize;

use crate::{Delivery, Envelope, EnvelopeError};

/// Packs chosen events of one bus once their outcome is known, until it is dropped.
///
/// Replays are left out, with all that they cause. An event that is a descendant of several chosen types is packed
/// once, as the nearest of them.
#[derive(Debug)]
pub struct Capture {
    bus: EventBus,
    owner: &'static str,
    origin: Arc<str>,
    chosen: Arc<RwLock<HashMap<&'static EventType, ListenerGuard>>>,
}

impl Capture {
    /// Captures nothing yet. `owner` names the handlers in diagnostics, and `origin` goes into the envelopes.
    pub fn new(bus: &EventBus, owner: &'static str, origin: &str) -> Self {
        Self { bus: bus.clone(), owner, origin: origin.into(), chosen: Arc::default() }
    }

    /// Chooses `E`, replacing an earlier choice of it.
    ///
    /// `wanted` says whether to pack a fire. `sink` gets the envelope, or why there is none, and its error is reported
    /// as a handler's.
    ///
    /// # Errors
    ///
    /// If `E` has too many handlers.
    #[track_caller]
    pub fn add<E: NamedEvent>(
        &self,
        wanted: impl Fn(&Outcome, &Context) -> bool + Send + Sync + 'static,
        sink: impl for<'e> Fn(&E::At<'e>, Result<Envelope, EnvelopeError>, &Context) -> Result<(), String>
        + Send
        + Sync
        + 'static,
    ) -> Result<(), RegisterError>
    where
        for<'e> E::At<'e>: NamedEvent + Serialize,
    {
        let (own, chosen, origin) = (EventType::of::<E>(), Arc::downgrade(&self.chosen), Arc::clone(&self.origin));
        let is_nearest = move |fired: &'static EventType| {
            let mut nearer =
                std::iter::successors(Some(fired), |event| event.parent()).take_while(|event| *event != own);
            !nearer.any(|event| {
                chosen
                    .upgrade()
                    .is_some_and(|chosen| chosen.read().unwrap_or_else(PoisonError::into_inner).contains_key(event))
            })
        };
        let id = self.bus.on::<E>().name(self.owner).owner(self.owner).observe_outcome(move |event, outcome, cx| {
            if Delivery::is_replay(cx) || !is_nearest(cx.event()) || !wanted(outcome, cx) {
                return Ok(());
            }
            let packed: Result<Envelope, EnvelopeError> = Envelope::new(&origin, event);
            sink(event, packed.map(|envelope| Envelope { verdict: Some(outcome.into()), ..envelope }), cx)
        })?;
        let _earlier = self.chosen.write().unwrap_or_else(PoisonError::into_inner).insert(own, self.bus.guard(id));
        Ok(())
    }
}
