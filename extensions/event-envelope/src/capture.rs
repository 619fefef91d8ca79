//! Picking the fires that leave a bus.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, PoisonError, RwLock};

use event_registry::{Context, EventBus, EventType, ListenerGuard, NamedEvent, Outcome, RegisterError};

use crate::Delivery;

type Wanted = Arc<dyn Fn(&Outcome, &Context) -> bool + Send + Sync>;

/// Hands on chosen events of one bus once their outcome is known, until it is dropped. Replays are left out, with all
/// that they cause.
pub struct Capture {
    bus: EventBus,
    owner: &'static str,
    chosen: Arc<RwLock<HashMap<&'static EventType, (Wanted, ListenerGuard)>>>,
}

impl Capture {
    /// Captures nothing yet. `owner` names the handlers in diagnostics.
    pub fn new(bus: &EventBus, owner: &'static str) -> Self {
        Self { bus: bus.clone(), owner, chosen: Arc::default() }
    }

    /// Chooses `E`, replacing an earlier choice of it.
    ///
    /// `sink` gets each fire that is `wanted`, with the names of the descendants of `E` as which it is captured too.
    /// Its error is reported as a handler's.
    ///
    /// # Errors
    ///
    /// If `E` has too many handlers.
    #[track_caller]
    pub fn add<E: NamedEvent>(
        &self,
        wanted: impl Fn(&Outcome, &Context) -> bool + Send + Sync + 'static,
        sink: impl for<'e> Fn(&E::At<'e>, &Outcome, &[&'static str], &Context) -> Result<(), String> + Send + Sync + 'static,
    ) -> Result<(), RegisterError> {
        let (own, chosen, wanted) = (EventType::of::<E>(), Arc::downgrade(&self.chosen), Arc::new(wanted));
        let shared: Wanted = wanted.clone();
        let wish_of = move |event: &'static EventType| {
            Some(Arc::clone(&chosen.upgrade()?.read().unwrap_or_else(PoisonError::into_inner).get(event)?.0))
        };
        let id = self.bus.on::<E>().name(self.owner).owner(self.owner).observe_outcome(move |event, outcome, cx| {
            if Delivery::is_replay(cx) || !wanted(outcome, cx) {
                return Ok(());
            }
            let nearer =
                std::iter::successors(Some(cx.event()), |event| event.parent()).take_while(|event| *event != own);
            let captured = nearer.filter(|event| wish_of(event).is_some_and(|wanted| wanted(outcome, cx)));
            sink(event, outcome, &captured.filter_map(EventType::stable_name).collect::<Vec<_>>(), cx)
        })?;
        let _earlier =
            self.chosen.write().unwrap_or_else(PoisonError::into_inner).insert(own, (shared, self.bus.guard(id)));
        Ok(())
    }
}

impl fmt::Debug for Capture {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Capture").field("owner", &self.owner).finish_non_exhaustive()
    }
}
