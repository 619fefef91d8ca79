//! The search for likely mistakes.

use std::collections::{BTreeMap, HashMap};
use std::fmt;

use super::unheard;
use crate::link::{Kind, entries, linked_events};
use crate::{Escaped, EventBus, EventType, HandlerInfo, Position};

/// Something legal that is probably not meant; see [`EventBus::check`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mistake {
    /// A `#[listener]` type is part of the program, but none was ever registered on this bus.
    #[non_exhaustive]
    UnregisteredListener {
        /// The type's path.
        name: String,
        /// Where its `impl` block is.
        position: Position,
    },
    /// A `before` or `after` names no handler that shares a fire with this one.
    #[non_exhaustive]
    AbsentTarget {
        /// The handler with the constraint.
        handler: HandlerInfo,
        /// The name that it gives.
        target: String,
    },
    /// Two event types have one path or one stable name, as they do in two versions of a crate. Handlers of the one do
    /// not get the other.
    #[non_exhaustive]
    TwinEvents {
        /// The path or the stable name.
        name: &'static str,
        /// The two types.
        events: [&'static EventType; 2],
    },
    /// A handler takes a trait that no known event names in `#[event(implements = ..)]`. A generic event is known only
    /// if it has a handler of its own.
    #[non_exhaustive]
    UnreachedTrait {
        /// The handler.
        handler: HandlerInfo,
    },
    /// An event implements a trait that has handlers, but does not name it, so those handlers do not get it.
    ///
    /// Only the compiler knows what a type implements. So this is found where a macro sees both sides: in a listener
    /// that handles the trait and also the event or a subtrait, and in an event that names the trait and a subtrait.
    #[non_exhaustive]
    UnnamedTrait {
        /// The event.
        event: &'static EventType,
        /// The trait.
        object: &'static EventType,
    },
    /// A handler listens to a target, and its event has a target field that only holds such values, as an `Option` does.
    /// That field never matches.
    #[non_exhaustive]
    WrappedTarget {
        /// The handler.
        handler: HandlerInfo,
        /// The path of the field's type.
        field: &'static str,
    },
}

impl fmt::Display for Mistake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::UnregisteredListener { name, position } => {
                write!(f, "listener `{name}` ({position}) was never registered; pass one to `bus.register`")
            }
            Self::AbsentTarget { handler, target } => {
                write!(
                    f,
                    "handler {handler} is ordered against `{}`, but no handler of its event has that name",
                    Escaped(target)
                )
            }
            Self::TwinEvents { name, events: [first, second] } if first.name() == second.name() => write!(
                f,
                "two event types are called `{name}`, and handlers of one do not get the other; look for two versions \
                 of their crate with `cargo tree -d`"
            ),
            Self::TwinEvents { name, events: [first, second] } => {
                write!(f, "`{first}` and `{second}` are both named `{name}`; rename one")
            }
            Self::WrappedTarget { handler, field } => write!(
                f,
                "handler {handler} never matches the target field of type `{field}`, since that counts as one value; mark \
                 it `#[event(targets)]` to make each item a target"
            ),
            Self::UnreachedTrait { handler } => write!(
                f,
                "handler {handler} gets no event; add `#[event(implements = {})]` to each event that it is for, also \
                 to those that name a subtrait",
                handler.event().map_or("", EventType::name)
            ),
            Self::UnnamedTrait { event, object } => write!(
                f,
                "the handlers of `{object}` do not get `{event}`, which implements that trait; add \
                 `#[event(implements = {object})]` to it"
            ),
        }
    }
}

/// The twins among the events that handlers take, their ancestors, and the events that have stable names.
fn twins(handlers: &[HandlerInfo]) -> Vec<Mistake> {
    let handled = handlers.iter().flat_map(|handler| std::iter::successors(handler.event(), |event| event.parent()));
    let mut first_of: HashMap<&str, &EventType> = HashMap::new();
    let mut twins: BTreeMap<&str, [&EventType; 2]> = BTreeMap::new();
    let named = linked_events().iter().filter(|event| event.stable_name().is_some());
    for event in handled.chain(named.map(|event| event.translated())) {
        for name in [event.name()].into_iter().chain(event.stable_name()) {
            let first: &EventType = first_of.entry(name).or_insert(event);
            if first != event {
                twins.entry(name).or_insert([first, event]);
                break;
            }
        }
    }
    twins.into_iter().map(|(name, events)| Mistake::TwinEvents { name, events }).collect()
}

/// # Finding mistakes
impl EventBus {
    /// Lists likely mistakes. Call it once everything is registered. Generic listeners are not checked, because the
    /// linker does not know them.
    ///
    /// ```
    /// # let bus = event_registry::EventBus::new();
    /// for mistake in bus.check() {
    ///     eprintln!("warning: {mistake}");
    /// }
    /// ```
    pub fn check(&self) -> Vec<Mistake> {
        let seen = self.registry().seen.clone();
        let unregistered = entries().into_iter().filter(|entry| match entry.kind {
            Kind::Listener { type_id, .. } => !seen.contains(&type_id),
            Kind::Function(_) | Kind::Event(_) | Kind::Value(_) => false,
        });
        let mut mistakes: Vec<Mistake> = unregistered
            .map(|entry| Mistake::UnregisteredListener {
                name: format!("{}::{}", entry.module, entry.name),
                position: entry.source.position(),
            })
            .collect();

        let handlers = self.handlers();
        let mut by_name: HashMap<&str, Vec<&HandlerInfo>> = HashMap::new();
        for handler in &handlers {
            by_name.entry(handler.name()).or_default().push(handler);
        }
        for handler in &handlers {
            for target in handler.before().chain(handler.after()) {
                if !by_name.get(target).into_iter().flatten().any(|other| handler.may_share_a_fire(other)) {
                    mistakes.push(Mistake::AbsentTarget { handler: handler.clone(), target: target.to_owned() });
                }
            }
        }
        mistakes.extend(twins(&handlers));
        mistakes.extend(unheard::of_traits(&handlers));
        mistakes.extend(unheard::of_targets(self));
        mistakes
    }
}
