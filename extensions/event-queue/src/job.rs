//! What waits in a queue.

use std::any::Any;

use event_registry::{AnyEvent, Event, EventType, Outcome};

use crate::queue::Shared;

#[cfg(feature = "tokio")]
pub(crate) type Firing<'a> = std::pin::Pin<Box<dyn Future<Output = ()> + Send + 'a>>;

/// How a drain fires one event: with its state, if it has that.
pub(crate) type Fire<'a> = dyn FnMut(event_registry::Firing<'_, dyn AnyEvent + Send>) -> Outcome + 'a;

/// A posted event, or a schedule that is due.
pub(crate) trait Task: Send {
    fn event_type(&self) -> &'static EventType;

    fn fire(self: Box<Self>, queue: &Shared, fire: &mut Fire<'_>);

    #[cfg(feature = "tokio")]
    fn fire_async(self: Box<Self>, queue: &Shared) -> Firing<'_>;

    /// Gives up on it, and returns the event if there is one.
    fn abandon(self: Box<Self>) -> Option<Leftover>;

    /// If it is a cron schedule, makes its first time after `now` its next, and gives that.
    fn aim_anew(&self, _now: std::time::SystemTime) -> Option<std::time::SystemTime> {
        None
    }
}

pub struct Job {
    pub(crate) task: Box<dyn Task>,
    pub(crate) key: Option<u64>,
    /// Whether it takes up capacity. A schedule that is due does not.
    pub(crate) counted: bool,
}

/// Where an event goes after its fire.
pub(crate) trait Sequel<E>: Send + 'static {
    fn fired(self, event: E, outcome: Outcome);
}

impl<E> Sequel<E> for () {
    fn fired(self, _: E, _: Outcome) {}
}

struct Posted<E, S>(E, S);

impl Job {
    pub(crate) fn posted<E: Event + Send + 'static>(event: E, sequel: impl Sequel<E>, key: Option<u64>) -> Self {
        Self { task: Box::new(Posted(event, sequel)), key, counted: true }
    }
}

/// Fires with `fire_async`, and tells the bus if that is cut short, as when the worker's runtime ends.
#[cfg(feature = "tokio")]
pub(crate) async fn fire_to_the_end(
    bus: &event_registry::EventBus,
    event: &mut (dyn AnyEvent + Send),
    tag: Option<&(dyn Any + Send + Sync)>,
) -> Outcome {
    struct CutShort<'a>(&'a event_registry::EventBus, &'static EventType);
    impl Drop for CutShort<'_> {
        fn drop(&mut self) {
            self.0.report(Some(self.1), "the fire of a queued event was cut short");
        }
    }
    let cut_short: CutShort<'_> = CutShort(bus, (*event).event_type());
    let outcome: Outcome = match tag {
        Some(tag) => bus.firing(event).tag(tag).__contain_panics().run_async(),
        None => bus.firing(event).__contain_panics().run_async(),
    }
    .await;
    std::mem::forget(cut_short);
    outcome
}

impl<E: Event + Send + 'static, S: Sequel<E>> Task for Posted<E, S> {
    fn event_type(&self) -> &'static EventType {
        EventType::of::<E>()
    }

    fn fire(mut self: Box<Self>, queue: &Shared, fire: &mut Fire<'_>) {
        let outcome: Outcome = fire(queue.bus.firing(&mut self.0));
        self.1.fired(self.0, outcome);
    }

    #[cfg(feature = "tokio")]
    fn fire_async(mut self: Box<Self>, queue: &Shared) -> Firing<'_> {
        Box::pin(async move {
            let outcome: Outcome = fire_to_the_end(&queue.bus, &mut self.0, None).await;
            self.1.fired(self.0, outcome);
        })
    }

    fn abandon(self: Box<Self>) -> Option<Leftover> {
        Some(Leftover::new(self.0))
    }
}

/// An event that was still waiting when its queue was shut down.
#[derive(Debug)]
pub struct Leftover {
    event_type: &'static EventType,
    event: Box<dyn Any + Send>,
}

impl Leftover {
    pub(crate) fn new<E: Event + Send + 'static>(event: E) -> Self {
        Self { event_type: EventType::of::<E>(), event: Box::new(event) }
    }

    /// The event's type.
    pub fn event_type(&self) -> &'static EventType {
        self.event_type
    }

    /// The event.
    ///
    /// # Errors
    ///
    /// Returns the leftover if it is not an `E`.
    pub fn downcast<E: 'static>(self) -> Result<E, Self> {
        self.event.downcast().map(|event| *event).map_err(|event| Self { event, ..self })
    }
}
