//! A recorder of fires, for users' own tests.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::{Escaped, Event, EventBus, EventType, ListenerGuard, Outcome, RegisterError};

const MAX_RECORDS: usize = 100_000;

#[derive(Debug, Default)]
struct Records {
    fires: Vec<(&'static EventType, Outcome)>,
    overflowed: bool,
}

/// Records the fires of a bus until it is dropped, for assertions in tests.
///
/// An event counts as its own type and as each of its ancestors. The recorder holds 100,000 fires; after more, every
/// query panics until [`clear`](Self::clear), since it could be wrong.
///
/// ```
/// use event_registry::{Recorder, prelude::*};
///
/// #[derive(Event, Cancellable)]
/// struct Chat { cancelled: bool }
///
/// let bus = EventBus::new();
/// bus.on::<Chat>().name("mute").handle(|chat| chat.cancel())?;
/// let recorder = Recorder::new(&bus)?;
///
/// bus.fire(&mut Chat { cancelled: false });
/// recorder.assert_fired::<Chat>();
/// recorder.assert_cancelled_by::<Chat>("mute");
/// # Ok::<(), event_registry::RegisterError>(())
/// ```
#[derive(Debug)]
pub struct Recorder {
    records: Arc<Mutex<Records>>,
    _guard: ListenerGuard,
}

fn lock(records: &Mutex<Records>) -> MutexGuard<'_, Records> {
    records.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Recorder {
    /// Starts to record.
    ///
    /// # Errors
    ///
    /// If an event would have too many handlers.
    #[track_caller]
    pub fn new(bus: &EventBus) -> Result<Self, RegisterError> {
        let records = Arc::<Mutex<Records>>::default();
        let shared = Arc::clone(&records);
        let id = bus.on_any(move |event, outcome| {
            let mut records = lock(&shared);
            if records.fires.len() < MAX_RECORDS {
                records.fires.push((event, outcome.clone()));
            } else {
                records.overflowed = true;
            }
        })?;
        Ok(Self { records, _guard: bus.guard(id) })
    }

    /// Every recorded fire, in the order they ended.
    #[track_caller]
    pub fn fires(&self) -> Vec<(&'static EventType, Outcome)> {
        let records = lock(&self.records);
        assert!(!records.overflowed, "the recorder saw more than {MAX_RECORDS} fires; call `clear` between steps");
        records.fires.clone()
    }

    /// The outcomes of the fires of `E`.
    #[track_caller]
    pub fn outcomes<E: Event>(&self) -> Vec<Outcome> {
        self.fires().into_iter().filter(|(event, _)| event.is::<E>()).map(|(_, outcome)| outcome).collect()
    }

    /// Forgets what was recorded.
    pub fn clear(&self) {
        *lock(&self.records) = Records::default();
    }

    /// Panics, listing what was fired, unless `E` was.
    #[track_caller]
    pub fn assert_fired<E: Event>(&self) {
        assert!(!self.outcomes::<E>().is_empty(), "`{}` was not fired{}", EventType::of::<E>(), self.summary());
    }

    /// Panics, listing what was fired, if `E` was.
    #[track_caller]
    pub fn assert_not_fired<E: Event>(&self) {
        assert!(self.outcomes::<E>().is_empty(), "`{}` was fired{}", EventType::of::<E>(), self.summary());
    }

    /// Panics, listing what was fired, unless a fire of `E` ended cancelled by the handler of this name.
    #[track_caller]
    pub fn assert_cancelled_by<E: Event>(&self, handler: &str) {
        let found =
            self.outcomes::<E>().iter().any(|outcome| outcome.cancelled_by().is_some_and(|by| by.name() == handler));
        assert!(found, "`{}` was not cancelled by `{}`{}", EventType::of::<E>(), Escaped(handler), self.summary());
    }

    fn summary(&self) -> String {
        const SHOWN: usize = 20;
        let fires = self.fires();
        let line = |(event, outcome): &(&EventType, Outcome)| match outcome.cancelled_by() {
            Some(handler) => format!("\n  {event}, cancelled by {handler}"),
            None if outcome.is_cancelled() => format!("\n  {event}, cancelled from the start"),
            None => format!("\n  {event}"),
        };
        let lines: String = fires[fires.len().saturating_sub(SHOWN)..].iter().map(line).collect();
        format!("; fires recorded: {}{lines}", fires.len())
    }
}
