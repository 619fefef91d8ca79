//! Events that a bridge has received, and fires through a queue.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use event_registry::{AnyEvent, EventType};

use crate::job::{Fire, Job, Leftover, Sequel, Task};
use crate::post::Jobs;
use crate::queue::Shared;
use crate::receipt::{self, Promise};
use crate::{Post, Receipt};

/// An event of unknown type, with the tag for its fire. `shutdown` does not return it: its sender still has it, and
/// learns from the receipt that it was not fired.
#[doc(hidden)]
pub struct Relayed(pub Box<dyn AnyEvent + Send>, pub Arc<dyn Any + Send + Sync>);

impl fmt::Debug for Relayed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Relayed").field(self.0.event_type()).finish()
    }
}

impl Post for Relayed {
    type Accepted = Receipt<()>;

    fn enqueue(self, key: Option<u64>, jobs: &mut Jobs<'_>) -> Receipt<()> {
        let (promise, receipt) = receipt::pair();
        jobs.0.push_back(Job { task: Box::new(Waiting(self, promise)), key, counted: true });
        receipt
    }
}

struct Waiting(Relayed, Promise<()>);

impl Task for Waiting {
    fn event_type(&self) -> &'static EventType {
        self.0.0.event_type()
    }

    fn fire(self: Box<Self>, queue: &Shared, fire: &mut Fire<'_>) {
        let Self(Relayed(mut event, tag), promise) = *self;
        promise.fired((), fire(queue.bus.firing(&mut *event).tag(&*tag)));
    }

    #[cfg(feature = "tokio")]
    fn fire_async(self: Box<Self>, queue: &Shared) -> crate::job::Firing<'_> {
        let Self(Relayed(mut event, tag), promise) = *self;
        Box::pin(
            async move { promise.fired((), crate::job::fire_to_the_end(&queue.bus, &mut *event, Some(&*tag)).await) },
        )
    }

    fn abandon(self: Box<Self>) -> Option<Leftover> {
        None
    }
}
