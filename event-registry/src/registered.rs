//! What can be done with a listener that is on a bus: removing it, pausing it and reaching it.

use std::sync::{Arc, Weak};

use event_core::engine::{Garbage, ListenerValue, TargetKey};

use crate::declare::{AnyListener, Locked};
use crate::registration::Registration;
use crate::registry::{Removed, Uncommitted};
use crate::{AccessError, Event, EventBus, EventType, HandlerInfo, ListenerId, Target, WeakBus};

/// # Removing and pausing
impl EventBus {
    fn remove_handlers(&self, chosen: &dyn Fn(&HandlerInfo) -> bool) -> usize {
        let removed: Removed = self.registry().remove_handlers(&self.0, chosen);
        removed.handlers
    }

    /// Removes a listener or a closure, and says whether it was there.
    ///
    /// Its handlers do not start again, even in a fire that is under way, but this does not wait for one that another
    /// thread has reached. The listener is dropped when the last fire that could reach it ends.
    pub fn unregister(&self, id: ListenerId) -> bool {
        let removed: Removed = self.registry().remove_one(&self.0, id, |_| true);
        !removed.listeners.is_empty()
    }

    /// Removes the handlers of one [owner](crate::HandlerInfo::owner), and says how many there were.
    pub fn unregister_owner(&self, owner: &str) -> usize {
        self.remove_handlers(&|handler| handler.owner() == Some(owner))
    }

    /// Takes a target away from the listeners and closures that have it, and says how many there were. Those that have no
    /// other target are removed. A fire that is under way still runs the others.
    pub fn unregister_target<T: Target>(&self, target: &T) -> usize {
        let target: Arc<TargetKey> = self.0.target_key(target.clone());
        let (_removed, listeners): (Removed, usize) = self.registry().remove_target(&self.0, &target);
        listeners
    }

    /// Removes the handlers that take `E` itself, and says how many there were. Their listeners keep any others.
    pub fn unregister_event<E: Event>(&self) -> usize {
        let event: &EventType = EventType::on_bus::<E>();
        self.remove_handlers(&|handler| handler.event() == Some(event))
    }

    /// Removes every handler, and says how many there were.
    pub fn unregister_all(&self) -> usize {
        self.remove_handlers(&|_| true)
    }

    /// Has fires skip the handlers of a listener or a closure, which keep their places. Says whether it is there.
    ///
    /// This counts at once, also in a fire that is under way. A paused guard denies nothing.
    ///
    /// ```
    /// # use event_registry::prelude::*;
    /// # #[derive(Event, Cancellable)]
    /// # struct Attack { cancelled: bool }
    /// let bus = EventBus::new();
    /// let truce = bus.on::<Attack>().handle(|attack| attack.cancel())?;
    /// bus.pause(truce);
    /// assert!(!bus.fire(&mut Attack { cancelled: false }).is_cancelled());
    /// bus.resume(truce);
    /// assert!(bus.fire(&mut Attack { cancelled: false }).is_cancelled());
    /// # Ok::<(), event_registry::RegisterError>(())
    /// ```
    pub fn pause(&self, id: ListenerId) -> bool {
        self.set_paused(id, true)
    }

    /// Undoes any number of calls of [`pause`](Self::pause). Says whether the listener is there.
    pub fn resume(&self, id: ListenerId) -> bool {
        self.set_paused(id, false)
    }

    fn set_paused(&self, id: ListenerId, paused: bool) -> bool {
        if self.uncommitted().iter().any(|batch| batch.set_paused(id, paused)) {
            return true;
        }
        let garbage: Option<Garbage> = self.registry().set_paused(&self.0, id, paused);
        garbage.is_some()
    }

    /// Whoever looks for a listener asks these first, so that a commit on another thread cannot carry it past both looks.
    fn uncommitted(&self) -> Vec<Arc<dyn Uncommitted>> {
        self.registry().uncommitted.values().filter_map(Weak::upgrade).collect()
    }

    /// A guard that unregisters `id` when it is dropped, also from a batch that has not been committed yet.
    ///
    /// ```
    /// # use event_registry::prelude::*;
    /// # #[derive(Event)]
    /// # struct Tick;
    /// let bus = EventBus::new();
    /// let guard = bus.guard(bus.on::<Tick>().observe(|_| println!("tick"))?);
    /// drop(guard);
    /// assert!(!bus.has_listeners::<Tick>());
    /// # Ok::<(), event_registry::RegisterError>(())
    /// ```
    pub fn guard(&self, id: ListenerId) -> ListenerGuard {
        ListenerGuard { bus: Some(self.downgrade()), id }
    }
}

/// # Reaching a listener
impl EventBus {
    /// The id of the earliest listener of type `L`, such as an `auto` one.
    pub fn find_listener<L: AnyListener>(&self) -> Option<ListenerId> {
        self.registry().listeners.values().find(|listener| listener.value.holds::<L>()).map(|found| found.id)
    }

    /// Shows a listener to `body`, under its lock if it has one.
    ///
    /// # Errors
    ///
    /// If `id` is not a registered `L`, if it is local to another thread, or if waiting for the lock might never end.
    pub fn with_listener<L: AnyListener, R>(
        &self,
        id: ListenerId,
        body: impl FnOnce(&L) -> R,
    ) -> Result<R, AccessError> {
        self.listener_value(id)?.read(body).ok_or(AccessError::WrongType)?.map_err(AccessError::of)
    }

    /// Lends `body` a listener that has `&mut self` handlers, under its lock.
    ///
    /// # Errors
    ///
    /// As for [`with_listener`](Self::with_listener).
    pub fn with_listener_mut<L: AnyListener + Locked, R>(
        &self,
        id: ListenerId,
        body: impl FnOnce(&mut L) -> R,
    ) -> Result<R, AccessError> {
        self.listener_value(id)?.write(body).ok_or(AccessError::WrongType)?.map_err(AccessError::of)
    }

    fn listener_value(&self, id: ListenerId) -> Result<Arc<ListenerValue>, AccessError> {
        self.registry().listeners.get(&id).map(|listener| Arc::clone(&listener.value)).ok_or(AccessError::NotRegistered)
    }
}

/// Unregisters a listener when dropped; see [`EventBus::guard`]. It does not keep the bus alive.
#[derive(Debug)]
#[must_use = "dropping the guard unregisters the listener at once"]
pub struct ListenerGuard {
    bus: Option<WeakBus>,
    id: ListenerId,
}

impl ListenerGuard {
    /// The listener's id.
    pub fn id(&self) -> ListenerId {
        self.id
    }

    /// Whether the listener is still on its bus.
    #[doc(hidden)]
    pub fn __is_registered(&self) -> bool {
        self.bus.as_ref().and_then(WeakBus::upgrade).is_some_and(|bus| bus.listener_value(self.id).is_ok())
    }

    /// Leaves the listener registered.
    pub fn keep(mut self) -> ListenerId {
        self.bus = None;
        self.id
    }
}

impl Drop for ListenerGuard {
    fn drop(&mut self) {
        let Some(bus) = self.bus.as_ref().and_then(WeakBus::upgrade) else { return };
        let _staged: Option<Registration> = bus.uncommitted().iter().find_map(|batch| batch.unstage(self.id));
        bus.unregister(self.id);
    }
}
