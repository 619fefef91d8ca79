//! Adding listeners to a bus.

use std::sync::Arc;

use crate::declare::{AnyListener, Unbound, Unlocked};
use crate::registration::{Origin, Registration};
use crate::registry::Removed;
use crate::{EventBus, Listener, ListenerId, RegisterError, Target};

/// # Registering listeners
impl EventBus {
    /// Adds a listener's handlers. Fires that are under way do not see them.
    ///
    /// # Errors
    ///
    /// If the handlers cannot be put in order, or there would be too many.
    pub fn register<L: Listener>(&self, listener: L) -> Result<ListenerId, RegisterError> {
        self.bind(Origin::new(&self.0), Unbound::owned(listener))
    }

    /// Adds a listener that only this thread uses and drops, and that therefore need not be `Send` or `Sync`.
    ///
    /// A fire on another thread does not run its handlers. Each of them [fails](crate::FailureKind::WrongThread) instead,
    /// so a guard cancels the event.
    ///
    /// ```
    /// # use event_registry::prelude::*;
    /// # use std::{cell::RefCell, rc::Rc};
    /// #[derive(Event)]
    /// struct Click;
    ///
    /// struct View { label: Rc<RefCell<String>> }
    ///
    /// #[listener(local)]
    /// impl View {
    ///     #[event_handler]
    ///     fn click(&self, _: &Click) {
    ///         self.label.replace("clicked".into());
    ///     }
    /// }
    ///
    /// let (bus, label) = (EventBus::new(), Rc::default());
    /// bus.register_local(View { label: Rc::clone(&label) })?;
    /// bus.fire(&mut Click);
    /// assert_eq!(*label.borrow(), "clicked");
    /// # Ok::<(), event_registry::RegisterError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`register`](Self::register).
    pub fn register_local<L: AnyListener>(&self, listener: L) -> Result<ListenerId, RegisterError> {
        self.bind(Origin::new(&self.0), Unbound::local(listener))
    }

    /// Adds a listener that the caller goes on using. It cannot have `&mut self` handlers.
    ///
    /// # Errors
    ///
    /// As for [`register`](Self::register), and if this `Arc` is on the bus already.
    pub fn register_shared<L: Listener + Unlocked>(&self, listener: Arc<L>) -> Result<ListenerId, RegisterError> {
        self.bind(Origin::new(&self.0), Unbound::shared(listener))
    }

    /// Adds a listener whose handlers run only for events that have this value in a `#[event(target)]` field.
    ///
    /// # Errors
    ///
    /// As for [`register`](Self::register), and if a handler's event has no target of this type.
    pub fn register_for<T: Target, L: Listener>(&self, target: T, listener: L) -> Result<ListenerId, RegisterError> {
        self.listener(listener).target(target).register()
    }

    pub(super) fn bind(&self, origin: Origin, unbound: Unbound) -> Result<ListenerId, RegisterError> {
        let id: ListenerId = origin.id;
        let mut add: Vec<Registration> = vec![Registration::new(&self.0, origin, unbound)?];
        let _removed: Removed = self.registry().add(&self.0, &mut add, None)?;
        Ok(id)
    }
}
