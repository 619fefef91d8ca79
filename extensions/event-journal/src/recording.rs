//! Recording a bus.

use event_envelope::{Capture, Delivery, Envelope};
use event_registry::{EventBus, NamedEvent, RegisterError};
use serde::Serialize;

use crate::{Journal, lock};

/// Records chosen events of one bus with their outcomes, until it is dropped; see [`Journal::recording`].
#[derive(Debug)]
#[must_use = "dropping it ends the recording"]
pub struct Recording {
    journal: Journal,
    capture: Capture,
}

impl Journal {
    /// Starts a recording, to which [`with`](Recording::with) adds the events.
    ///
    /// A fire only packs its event and [pushes](Self::push) it, after the monitors, and never waits for the disk. An
    /// event that cannot be packed, a full buffer and a failed write go to the bus's error handler, and make the next
    /// [`flush`](Self::flush) fail.
    pub fn recording(&self, bus: &EventBus) -> Recording {
        *lock(&self.writer().witness) = Some(bus.downgrade());
        Recording { journal: self.clone(), capture: Capture::new(bus, "event-journal", self.origin()) }
    }
}

impl Recording {
    /// Records the fires of `E`, cancelled or not, but not those of a replay. A descendant that is not recorded
    /// itself is recorded as an `E`.
    ///
    /// A bridge fires an event from a broker again if a handler fails, so only the fire without a failure is recorded.
    ///
    /// # Errors
    ///
    /// If `E` has too many handlers.
    #[track_caller]
    pub fn with<E: NamedEvent>(self) -> Result<Self, RegisterError>
    where
        for<'e> E::At<'e>: NamedEvent + Serialize,
    {
        let journal = self.journal.clone();
        self.capture.add::<E>(
            |outcome, cx| outcome.failures() == 0 || !matches!(cx.tag(), Some(Delivery::Remote(_))),
            move |_, packed, cx| {
                let mut envelope: Envelope = packed.map_err(|error| journal.writer().leave_out(error).to_string())?;
                // An event from another node keeps its identity.
                if let Some(Delivery::Remote(remote)) = cx.tag() {
                    (envelope.id, envelope.origin, envelope.key) =
                        (remote.id.clone(), remote.origin.clone(), remote.key.clone());
                }
                journal.push(&envelope).map(drop).map_err(|error| error.to_string())
            },
        )?;
        Ok(self)
    }
}
