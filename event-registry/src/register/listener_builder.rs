//! A listener's options that are chosen when it is registered.

use std::fmt;

use super::Batch;
use super::draft::Destination;
use crate::declare::{AnyListener, Unbound};
use crate::registration::Origin;
use crate::{Channel, EventBus, ListenerId, Priority, RegisterError, Target};

/// # Registering a listener with options
impl EventBus {
    /// Starts to register a listener with a target, or with other priorities or another channel than its source gives. It may be a
    /// [local](Self::register_local) one.
    ///
    /// ```
    /// # use event_registry::prelude::*;
    /// # #[derive(Event)]
    /// # struct Chat;
    /// # struct Filter;
    /// # #[listener]
    /// # impl Filter { #[event_handler] fn censor(&self, _: &mut Chat) {} }
    /// # let bus = EventBus::new();
    /// let configured: Priority = "HIGHEST".parse()?;
    /// bus.listener(Filter).priority(configured).register()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn listener<L: AnyListener>(&self, listener: L) -> ListenerBuilder<'_> {
        ListenerBuilder::new(Destination::Bus(self), Unbound::owned(listener))
    }
}

impl Batch {
    /// Starts to add a listener, as [`EventBus::listener`] does.
    pub fn listener<L: AnyListener>(&self, listener: L) -> ListenerBuilder<'_> {
        ListenerBuilder::new(Destination::Batch(self), Unbound::owned(listener))
    }
}

/// Collects a listener's options; see [`EventBus::listener`].
#[must_use = "end with `register`"]
pub struct ListenerBuilder<'a> {
    destination: Destination<'a>,
    unbound: Unbound,
    priority: Option<Priority>,
    by_name: Vec<(String, Priority)>,
}

impl<'a> ListenerBuilder<'a> {
    fn new(destination: Destination<'a>, unbound: Unbound) -> Self {
        Self { destination, unbound, priority: None, by_name: Vec::new() }
    }

    /// Runs its handlers only for this target, as [`EventBus::register_for`] does.
    ///
    /// Call it again for more targets. Each handler then runs once in each fire that has any of them.
    pub fn target<T: Target>(mut self, target: T) -> Self {
        self.unbound.targets.push(self.destination.bus().0.target_key(target));
        self
    }

    /// The channel of all its handlers, monitors included.
    pub fn channel(mut self, channel: &Channel) -> Self {
        self.unbound.handlers.iter_mut().for_each(|handler| handler.channel = Some(channel.clone()));
        self
    }

    /// The priority of all its handlers but the monitors.
    pub fn priority(self, priority: Priority) -> Self {
        Self { priority: Some(priority), ..self }
    }

    /// The priority of its handler of this name, such as `Filter::censor`. It overrides [`priority`](Self::priority).
    pub fn priority_of(mut self, handler: &str, priority: Priority) -> Self {
        self.by_name.push((handler.to_owned(), priority));
        self
    }

    /// Registers the listener.
    ///
    /// # Errors
    ///
    /// As for [`EventBus::register_for`]; if a name is none of its handlers'; and if a handler would become a monitor,
    /// since only the compiler can check that it has no say.
    pub fn register(mut self) -> Result<ListenerId, RegisterError> {
        let exists = |name: &str| self.unbound.handlers.iter().any(|handler| handler.options.name == name);
        if let Some((name, _)) = self.by_name.iter().find(|(name, _)| !exists(name)) {
            return Err(RegisterError::NoSuchHandler(name.clone()));
        }
        for options in self.unbound.handlers.iter_mut().map(|handler| &mut handler.options) {
            let is_monitor: bool = options.priority == Priority::Monitor;
            let own = self.by_name.iter().rfind(|(name, _)| options.name == **name).map(|(_, priority)| *priority);
            options.priority = own.or(self.priority.filter(|_| !is_monitor)).unwrap_or(options.priority);
            if options.priority == Priority::Monitor && !is_monitor {
                let problem: &str = "a handler is a monitor only if it is written as one; use `Highest`";
                return Err(RegisterError::InvalidOptions { position: options.position.clone(), problem });
            }
        }
        self.destination.bind(Origin::new(&self.destination.bus().0), self.unbound)
    }
}

impl fmt::Debug for ListenerBuilder<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ListenerBuilder").finish_non_exhaustive()
    }
}
