//! The bus: making one, and handles to it.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Mutex, MutexGuard, PoisonError};

use event_core::engine::{Dispatcher, WeakDispatcher};

use crate::registry::{Registry, Removed};
use crate::{HandlerInfo, cast};

/// Delivers events to handlers. A clone is another handle to the same bus.
///
/// Most programs need five methods: [`linked`](Self::linked) makes a bus, [`register`](Self::register) and [`on`](Self::on)
/// add handlers, [`fire`](Self::fire) runs them, and [`unregister`](Self::unregister) removes them.
///
/// ```
/// use event_registry::prelude::*;
///
/// #[derive(Event)]
/// struct Damage(u32);
///
/// let bus = EventBus::new();
/// let armour = bus.on::<Damage>().handle(|damage| damage.0 /= 2)?;
///
/// let mut damage = Damage(10);
/// bus.fire(&mut damage);
/// assert_eq!(damage.0, 5);
/// assert!(bus.unregister(armour));
/// # Ok::<(), event_registry::RegisterError>(())
/// ```
#[derive(Clone)]
#[repr(transparent)]
pub struct EventBus(pub(crate) Dispatcher);

// No panic leaves a bus half changed.
impl UnwindSafe for EventBus {}
impl RefUnwindSafe for EventBus {}

/// # Making a bus
impl EventBus {
    /// A bus without handlers. [`linked`](Self::linked) makes one with the link-time handlers.
    pub fn new() -> Self {
        fn unregister(dispatcher: &Dispatcher, handler: &HandlerInfo) {
            let _removed: Removed = cast::bus(dispatcher).registry().remove_handler(dispatcher, handler);
        }
        Self(Dispatcher::new(Box::new(Mutex::new(Registry::default())), unregister))
    }

    /// A handle that does not keep the bus alive. A listener that stores its own bus needs one to avoid a cycle.
    pub fn downgrade(&self) -> WeakBus {
        WeakBus(self.0.downgrade())
    }

    /// No user code runs under this lock.
    pub(crate) fn registry(&self) -> MutexGuard<'_, Registry> {
        cast::registry(self).lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Default for EventBus {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for EventBus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EventBus").field("handlers", &self.handler_count()).finish()
    }
}

/// A handle that does not keep its bus alive; see [`EventBus::downgrade`].
#[derive(Clone)]
pub struct WeakBus(WeakDispatcher);

impl WeakBus {
    /// The bus, if it still exists.
    pub fn upgrade(&self) -> Option<EventBus> {
        self.0.upgrade().map(EventBus)
    }
}

impl fmt::Debug for WeakBus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("WeakBus")
    }
}
