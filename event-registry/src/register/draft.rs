//! A closure's registration, as far as it does not depend on the event's type.

use std::any::type_name;
use std::panic::Location;
use std::sync::Arc;

use event_core::engine::{BoundCode, Code, ListenerValue, Options, TargetKey};

use super::Batch;
use crate::declare::{Unbound, UnboundHandler};
use crate::registration::Origin;
use crate::{Channel, EventBus, HandlerResult, ListenerId, Position, Priority, RegisterError};

/// Where a closure or a listener is to be registered.
#[derive(Clone, Copy)]
pub(super) enum Destination<'a> {
    Bus(&'a EventBus),
    Batch(&'a Batch),
}

/// What the checks need to know of a closure.
#[derive(Clone, Copy)]
pub(super) struct Closure {
    pub name: &'static str,
    pub mutates: bool,
    pub mutates_state: bool,
    pub can_stop: bool,
    pub is_async: bool,
    pub detached: bool,
}

impl Closure {
    pub fn of<F, R: HandlerResult>(mutates: bool) -> Self {
        Self {
            name: type_name::<F>(),
            mutates,
            mutates_state: false,
            can_stop: R::CAN_STOP,
            is_async: false,
            detached: false,
        }
    }
}

/// The part of a builder that does not depend on the event's type, and so is compiled once.
pub(super) struct Draft<'a> {
    pub destination: Destination<'a>,
    pub id: ListenerId,
    pub options: Options,
    pub owner: Option<Arc<str>>,
    pub channel: Option<Channel>,
    pub filters: Vec<BoundCode>,
    pub targets: Vec<Arc<TargetKey>>,
}

impl<'a> Draft<'a> {
    #[track_caller]
    pub fn new(destination: Destination<'a>) -> Self {
        let caller = Location::caller();
        let options = Options::new("".into(), Position::new(caller.file(), caller.line(), caller.column()));
        Self {
            destination,
            id: destination.bus().0.next_id(),
            options,
            owner: None,
            channel: None,
            filters: Vec::new(),
            targets: Vec::new(),
        }
    }

    fn problem(&self, closure: Closure) -> Option<&'static str> {
        let options = &self.options;
        let (monitor, concurrent) = (options.priority == Priority::Monitor, options.concurrent);
        let constrained = !options.before.is_empty() || !options.after.is_empty();
        [
            (monitor && closure.mutates, "a monitor cannot change the event; use `observe`, or `Priority::Highest`"),
            (concurrent && closure.mutates, "a concurrent handler cannot change the event; use `observe_async`"),
            (
                (monitor || concurrent || closure.detached) && closure.can_stop,
                "a monitor, or a concurrent or detached handler, cannot stop the walk; return `()` or `Result<(), E>`",
            ),
            (
                (monitor || closure.detached) && options.cancel_on_failure,
                "a monitor or detached handler has no say in the outcome; remove `cancel_on_failure`",
            ),
            (
                (concurrent || options.timeout.is_some()) && !closure.is_async,
                "`concurrent` and `timeout` apply to `observe_async` and `handle_async` only",
            ),
            (concurrent && closure.mutates_state, "a concurrent handler cannot change the state; use `state()`"),
            (concurrent && constrained, "concurrent handlers run together, in no order; order them with channels"),
        ]
        .into_iter()
        .find_map(|(applies, problem)| applies.then_some(problem))
    }

    pub fn finish(
        mut self,
        closure: Closure,
        value: Arc<ListenerValue>,
        code: Code,
    ) -> Result<ListenerId, RegisterError> {
        if let Some(problem) = self.problem(closure) {
            return Err(RegisterError::InvalidOptions { position: self.options.position, problem });
        }
        if self.options.name.is_empty() {
            self.options.name = closure.name.into();
        }
        let unbound = Unbound {
            value,
            handlers: vec![UnboundHandler {
                options: self.options,
                channel: self.channel,
                code,
                filters: self.filters,
            }],
            targets: self.targets,
        };
        // A builder may be kept for a while; ties go by the moment of registration.
        let origin = Origin { id: self.id, owner: self.owner, ..Origin::new(&self.destination.bus().0) };
        self.destination.bind(origin, unbound)
    }
}

impl<'a> Destination<'a> {
    pub fn bind(self, origin: Origin, unbound: Unbound) -> Result<ListenerId, RegisterError> {
        match self {
            Self::Bus(bus) => bus.bind(origin, unbound),
            Self::Batch(batch) => batch.bind(origin, unbound),
        }
    }

    pub fn bus(self) -> &'a EventBus {
        match self {
            Self::Bus(bus) => bus,
            Self::Batch(batch) => batch.bus(),
        }
    }
}
