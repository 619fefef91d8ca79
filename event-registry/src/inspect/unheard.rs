//! The search for handlers that miss events which their authors meant them to get.

use std::collections::HashSet;

use super::Mistake;
use crate::link::{Implementations, implementors, linked_values};
use crate::{EventBus, EventType, HandlerInfo};

/// Handlers of a trait that no event names, and events that implement a handled trait without naming it.
pub(super) fn of_traits(handlers: &[HandlerInfo]) -> Vec<Mistake> {
    let linked = linked_values::<Implementations>().into_iter().flat_map(|linked| linked.0).flatten();
    let implementations: Vec<[&EventType; 2]> = linked.map(|pair| pair.map(EventType::translated)).collect();
    let handled = handlers.iter().filter_map(HandlerInfo::event);
    let mut seen: HashSet<&EventType> = HashSet::new();
    let events: Vec<&EventType> = (implementors().into_iter().chain(handled))
        .chain(implementations.iter().map(|[implementor, _]| *implementor))
        .filter(|event| !event.is_trait() && seen.insert(event))
        .collect();

    let mut mistakes: Vec<Mistake> = Vec::new();
    for handler in handlers {
        let Some(object) = handler.event().filter(|event| event.is_trait()) else { continue };
        if !events.iter().any(|event| event.reaches(object)) {
            mistakes.push(Mistake::UnreachedTrait { handler: handler.clone() });
        }
        if !seen.insert(object) {
            continue;
        }
        let below: Vec<&EventType> = implementors_of(object, &implementations);
        let implements = |event: &EventType| {
            below.iter().any(|other| if other.is_trait() { event.reaches(other) } else { event == *other })
        };
        let silent = events.iter().filter(|event| implements(event) && !event.reaches(object));
        mistakes.extend(silent.map(|event| Mistake::UnnamedTrait { event, object }));
    }
    mistakes
}

/// The events and the subtraits that are known to implement `object`, directly or through each other.
fn implementors_of(object: &'static EventType, implementations: &[[&'static EventType; 2]]) -> Vec<&'static EventType> {
    let mut found: Vec<&EventType> = vec![object];
    let is_new =
        |found: &[&EventType], [implementor, of]: &[&EventType; 2]| found.contains(of) && !found.contains(implementor);
    while let Some([implementor, _]) = implementations.iter().find(|pair| is_new(&found, pair)) {
        found.push(implementor);
    }
    found
}

/// Handlers of a target whose event has that target inside an `Option` or a collection. Of those that were written in
/// one place, such as one for each player, only the first is named.
pub(super) fn of_targets(bus: &EventBus) -> Vec<Mistake> {
    let mut seen = HashSet::new();
    let targeted: Vec<(HandlerInfo, &EventType)> = (bus.registry().listeners.values())
        .flat_map(|listener| &listener.subscriptions)
        .filter_map(|one| Some((one.handler.info().clone(), one.target.as_ref()?.target_type())))
        .filter(|(handler, target)| seen.insert((handler.position().clone(), handler.event(), *target)))
        .collect();
    let mut mistakes: Vec<Mistake> = Vec::new();
    for (handler, target) in targeted {
        let events = handler.event().into_iter().chain(implementors().into_iter().filter(|event| handler.takes(event)));
        let field: Option<&EventType> = events.flat_map(EventType::target_types).find(|field| holds(field, target));
        mistakes.extend(field.map(|field| Mistake::WrappedTarget { handler, field: field.name() }));
    }
    mistakes
}

/// Whether `outer` is one of std's containers of `inner`, as far as their names show it.
fn holds(outer: &EventType, inner: &EventType) -> bool {
    let (outer, inner) = (outer.name(), inner.name());
    let is_container: bool = ["core::option::", "alloc::", "["].iter().any(|start| outer.starts_with(start));
    is_container && ["<{}>", "[{}]", "[{};"].iter().any(|form| outer.contains(&form.replace("{}", inner)))
}
