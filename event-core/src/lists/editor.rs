//! The writer's side of a bus: which lists a change touches, and what the fires that are under way see of it.
//!
//! No user code runs here. Whatever may be the last owner of a listener or a target is left to the [`Garbage`].

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::{Arc, Weak};

use super::constraints::{Constraints, Refusal};
use super::list::{Entry, List, Subscription};
use super::marks;
use super::routes::{Route, Routes};
use crate::handler::{Handler, TargetKey};
use crate::publish::{Published, Replacement};
use crate::support::sync::atomic::Ordering::Release;
use crate::thread::Thread;
use crate::vocabulary::{EventType, HandlerInfo, Key};

/// The most handlers that one event can have without a target, and for each target. A change copies their list, so this
/// bounds its cost.
pub const MAX_HANDLERS_PER_EVENT: usize = 16_384;

/// Picks handlers by their description and their target.
type Choice<'a> = &'a dyn Fn(&HandlerInfo, Option<&TargetKey>) -> bool;

/// Subscriptions to add and to remove, all or none.
#[derive(Default)]
pub struct Change<'a> {
    /// Subscriptions that are not on the bus.
    pub add: &'a [Subscription],
    /// Subscriptions that are on it.
    pub remove: &'a [Subscription],
    /// The handlers in `remove` that keep another target. Fires that are under way go on with them.
    pub keep: &'a [Arc<Handler>],
    /// Whether `add` takes the place of `remove`. Fires that are under way do not see the new handlers, so they then
    /// go on with the old ones.
    pub replaces: bool,
    /// Picks the handlers that were replaced earlier, and that those fires are no longer to start.
    pub withdraw: Option<Choice<'a>>,
    /// Subscriptions whose handlers have been paused or resumed.
    pub refresh: &'a [Subscription],
    /// Events that are to get a route now, rather than at their first fire.
    pub introduce: &'a [&'static EventType],
}

/// What a change left over. Dropping it runs listeners' destructors, so it is dropped outside every lock.
#[derive(Default)]
#[must_use]
pub struct Garbage(Vec<Arc<List>>);

/// What a change does to one list.
#[derive(Default)]
struct ListEdit<'a> {
    target: Option<&'a Arc<TargetKey>>,
    add: Vec<&'a Arc<Handler>>,
    remove: Vec<*const Handler>,
}

/// What a change does to the route of one event, or to that of all others.
#[derive(Default)]
struct RouteEdit<'a> {
    event: Option<&'static EventType>,
    add: Vec<&'a Subscription>,
    remove: Vec<&'a Subscription>,
}

impl<'a> RouteEdit<'a> {
    fn next_lists(&self, route: &Route) -> Result<Vec<Replacement<List>>, Refusal> {
        for Subscription { handler, .. } in &self.add {
            if let Some((state, event)) = self.event.and_then(|event| Some((handler.state_missing_in(event)?, event))) {
                return Err(Refusal::WrongState(handler.info().clone(), state.identity.name(), event));
            }
        }
        let mut edits: BTreeMap<u64, ListEdit<'a>> = BTreeMap::new();
        for (subscriptions, is_added) in [(&self.add, true), (&self.remove, false)] {
            for subscription @ Subscription { handler, target } in subscriptions {
                let edit: &mut ListEdit<'a> = edits.entry(subscription.target_number()).or_default();
                edit.target = target.as_ref();
                if is_added { edit.add.push(handler) } else { edit.remove.push(Arc::as_ptr(handler)) }
            }
        }
        let next_list = |ListEdit { target, add, remove }| {
            let key: Option<(u64, u64)> = target.map(|target| target.hash_and_number());
            let old: Option<Arc<List>> = route.lists.get(key);
            if old.as_ref().map_or(0, |old| old.entries().len()) + add.len() - remove.len() > MAX_HANDLERS_PER_EVENT {
                return Err(Refusal::TooMany(self.event));
            }
            Ok((key, List::new(self.event, target, old.as_deref(), remove, &add)))
        };
        edits.into_values().map(next_list).collect()
    }

    /// Brings the route's count of entries, and of those that are not `exact`, up to date, and tells its readers.
    fn count(&self, route: &Route, [all, inheritable]: &mut [usize; 2]) {
        let not_exact = |list: &[&Subscription]| list.iter().filter(|one| !one.handler.info().options().exact).count();
        *all = *all + self.add.len() - self.remove.len();
        *inheritable = *inheritable + not_exact(&self.add) - not_exact(&self.remove);
        route.has_handlers.store(*all > 0, Release);
        route.has_handlers_for_descendants.store(*inheritable > 0, Release);
    }
}

fn route<'a>(routes: &'a Routes, event: Option<&EventType>) -> &'a Route {
    event.and_then(|event| routes.by_type.get(event.key())).unwrap_or(&routes.of_others)
}

/// Every method takes the same routes. `None` stands for every event, and for the route of all that have no other.
#[derive(Default)]
pub(crate) struct Editor {
    /// For an event or a trait, the events that have routes and reach its handlers.
    reached_by: HashMap<Option<Key>, Vec<&'static EventType>>,
    counts: HashMap<Option<Key>, [usize; 2]>,
    constraints: Constraints,
    /// Replaced lists, which fires may still be walking.
    older: Vec<Weak<List>>,
}

impl Editor {
    /// Gives `event` a route, unless it has one. That starts with the handlers that its fires reach anyway.
    pub fn introduce(&mut self, routes: &Routes, event: &'static EventType) -> Result<(), Refusal> {
        if routes.by_type.get(event.key()).is_some() {
            return Ok(());
        }
        let ancestors = std::iter::successors(event.parent(), |event| event.parent());
        let traits = event.lineage().flat_map(|(event, _)| event.traits).map(|view| view.identity);
        let sources: HashSet<Option<&'static EventType>> = ancestors.chain(traits).map(Some).chain([None]).collect();
        let mut inherited: Vec<Subscription> = Vec::new();
        for &source in &sources {
            source.map_or(Ok(()), |source| self.introduce(routes, source))?;
            for list in route(routes, source).lists.all() {
                let own = list.entries().iter().filter(|entry| entry.info().event() == source);
                inherited.extend(
                    own.map(|entry| Subscription { handler: Arc::clone(entry.handler()), target: list.target.clone() }),
                );
            }
        }
        let add: Vec<&Subscription> =
            inherited.iter().filter(|subscription| subscription.is_reached_by(event)).collect();
        let (edit, new) = (RouteEdit { event: Some(event), add, remove: Vec::new() }, Route::new(routes.seed));
        let lists: Vec<Replacement<List>> = edit.next_lists(&new)?;
        self.constraints.check(event, &edit.add)?;

        Thread::with(|thread| Published::replace(&thread.hazards, [(&new.lists, lists)]));
        edit.count(&new, self.counts.entry(Some(event.key())).or_default());
        routes.add(event, new);
        for source in sources.into_iter().chain([Some(event)]) {
            self.reached_by.entry(source.map(EventType::key)).or_default().push(event);
        }
        Ok(())
    }

    /// Replaces the lists that the change touches, for each fire in one step.
    pub fn change(&mut self, routes: &Routes, change: &Change<'_>) -> Result<Garbage, Refusal> {
        // Every route has to exist before the routes of any handler are listed.
        for event in
            change.add.iter().filter_map(|new| new.handler.info().event()).chain(change.introduce.iter().copied())
        {
            self.introduce(routes, event)?;
        }
        let edits: Vec<RouteEdit<'_>> = self.edits(change);
        let next_lists = edits.iter().map(|edit| edit.next_lists(route(routes, edit.event)));
        let next_lists: Vec<Vec<Replacement<List>>> = next_lists.collect::<Result<_, _>>()?;
        self.update_constraints(change, &edits)?;

        if change.add.iter().any(|new| marks::of(&new.handler) & (marks::OF_TRAIT | marks::CONSTRAINED) != 0) {
            routes.become_strict();
        }
        let replacements: Vec<_> = edits.iter().map(|edit| &route(routes, edit.event).lists).zip(next_lists).collect();
        for (published, lists) in &replacements {
            self.older.extend(lists.iter().filter_map(|(key, _)| published.get(*key)).map(|old| Arc::downgrade(&old)));
        }
        // The old lists that no fire has are dropped here, which runs no destructor, since the new lists and the change
        // own all that they do. Were they left to the garbage, they would keep alive what another thread removes next.
        Thread::with(|thread| Published::replace(&thread.hazards, replacements));
        for edit in &edits {
            edit.count(route(routes, edit.event), self.counts.entry(edit.event.map(EventType::key)).or_default());
        }
        self.refresh(routes, change.refresh);
        Ok(self.mark_older_lists(change))
    }

    /// The events whose routes have the subscription.
    fn events_of(&self, subscription: &Subscription) -> impl Iterator<Item = Option<&'static EventType>> {
        let taken: Option<&EventType> = subscription.handler.info().event();
        let events = self.reached_by.get(&taken.map(EventType::key)).into_iter().flatten().copied();
        events.filter(|event| subscription.is_reached_by(event)).map(Some).chain(taken.is_none().then_some(None))
    }

    fn refresh(&self, routes: &Routes, subscriptions: &[Subscription]) {
        for subscription in subscriptions {
            let key: Option<(u64, u64)> = subscription.target.as_ref().map(|target| target.hash_and_number());
            for list in self.events_of(subscription).filter_map(|event| route(routes, event).lists.get(key)) {
                list.entries().iter().for_each(Entry::refresh);
            }
        }
    }

    fn edits<'a>(&self, change: &Change<'a>) -> Vec<RouteEdit<'a>> {
        let mut edits: BTreeMap<Option<Key>, RouteEdit<'a>> = BTreeMap::new();
        for (subscriptions, is_added) in [(change.add, true), (change.remove, false)] {
            for subscription in subscriptions {
                for event in self.events_of(subscription) {
                    let edit =
                        edits.entry(event.map(EventType::key)).or_insert(RouteEdit { event, ..RouteEdit::default() });
                    if is_added { edit.add.push(subscription) } else { edit.remove.push(subscription) }
                }
            }
        }
        edits.into_values().collect()
    }

    /// Leaves them as they were if the change is refused.
    fn update_constraints(&mut self, change: &Change<'_>, edits: &[RouteEdit<'_>]) -> Result<(), Refusal> {
        self.constraints.set(change.remove, false);
        self.constraints.set(change.add, true);
        let verdict = edits
            .iter()
            .try_for_each(|edit| edit.event.map_or(Ok(()), |event| self.constraints.check(event, &edit.add)));
        if verdict.is_err() {
            self.constraints.set(change.add, false);
            self.constraints.set(change.remove, true);
        }
        verdict
    }

    /// Tells the fires that are under way which of their handlers have gone, and which are paused.
    fn mark_older_lists(&mut self, change: &Change<'_>) -> Garbage {
        self.older.retain(|list| list.strong_count() > 0);
        self.older.shrink_to(2 * self.older.len());
        if change.remove.is_empty() && change.refresh.is_empty() && change.withdraw.is_none() {
            return Garbage::default();
        }
        let garbage = Garbage(self.older.iter().filter_map(Weak::upgrade).collect());
        let mut gone: HashSet<*const Handler> = change.remove.iter().map(|old| Arc::as_ptr(&old.handler)).collect();
        for handler in change.keep {
            gone.remove(&Arc::as_ptr(handler));
        }
        for list in &garbage.0 {
            let target: Option<&TargetKey> = list.target.as_deref();
            for entry in list.entries() {
                entry.refresh();
                if gone.contains(&Arc::as_ptr(entry.handler())) {
                    entry.mark(if change.replaces { marks::REPLACED } else { marks::REMOVED });
                } else if entry.has(marks::REPLACED) && change.withdraw.is_some_and(|picks| picks(entry.info(), target))
                {
                    entry.mark(marks::REMOVED);
                }
            }
        }
        garbage
    }
}
