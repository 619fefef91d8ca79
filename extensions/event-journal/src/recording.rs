//! Recording a bus.

use std::time::SystemTime;

use event_envelope::{Capture, Delivery, Envelope, EnvelopeError, write_fired};
use event_registry::{EventBus, NamedEvent, Outcome, RegisterError};
use serde::Serialize;

use crate::{Journal, JournalError, lock};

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
        Recording { journal: self.clone(), capture: Capture::new(bus, "event-journal") }
    }

    fn record<E: NamedEvent + Serialize>(
        &self,
        event: &E,
        outcome: &Outcome,
        delivery: Option<&Delivery>,
    ) -> Result<u64, JournalError> {
        let left_out = |error: EnvelopeError| self.writer().leave_out(error);
        if let Some(Delivery::Remote(arrived)) = delivery {
            let mut envelope: Envelope = Envelope::new(self.origin(), event).map_err(left_out)?;
            envelope.verdict = Some(outcome.into());
            return self.push(&envelope.as_arrived(arrived));
        }
        let (mut json, time): (Vec<u8>, SystemTime) = (Vec::with_capacity(512), SystemTime::now());
        write_fired(&mut json, self.origin(), time, event, outcome).map_err(left_out)?;
        self.writer().push(time, E::NAME.into(), &json)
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
            move |event, outcome, nearer, cx| match nearer {
                [] => journal.record(event, outcome, cx.tag()).map(drop).map_err(|error| error.to_string()),
                _ => Ok(()),
            },
        )?;
        Ok(self)
    }
}
