//! The writer's side of a dispatcher: which lists a change touches, and who keeps a handler alive.
//!
//! The editor owns every handler in a current list. When it lets go of one, each replaced list that names the handler
//! and is still being walked adopts it.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::{Arc, Weak};

use super::bake::{Edit, is_constrained};
use super::list::{Entry, List};
use super::marks;
use super::order::{self, Refusal};
use super::published_lists::PublishedLists;
use super::target_editor::{NextList, TargetEdits, check_together};
use super::type_graph::{Node, TypeGraph};
use crate::handler::{Handler, TargetValue};
use crate::publish::Retired;
use crate::vocabulary::{EventType, HandlerInfo};

/// Handlers to add and to remove, all or none.
#[derive(Default)]
pub struct Change<'a> {
    /// Handlers that are not on the dispatcher.
    pub add: &'a [Arc<Handler>],
    /// Handlers that are on it.
    pub remove: &'a [Arc<Handler>],
    /// Whether `add` takes the place of `remove`. Fires that are under way do not see the new handlers, so they then
    /// go on with the old ones.
    pub replaces: bool,
    /// Picks the replaced handlers that those fires are no longer to start.
    pub withdraw: Option<&'a dyn Fn(&Handler) -> bool>,
    /// Events that are to get a list now, rather than at their first fire.
    pub introduce: &'a [&'static EventType],
}

/// What a change left over. Dropping it runs listeners' destructors, so it is dropped outside every lock.
#[derive(Default)]
#[must_use]
pub struct Garbage {
    lists: Vec<Arc<List>>,
    handlers: Vec<Arc<Handler>>,
    targets: Vec<TargetValue>,
}

/// Handlers by address.
type Handlers = HashMap<usize, Arc<Handler>>;

/// The next lists of event types, by node.
type NextLists = BTreeMap<usize, Option<Arc<List>>>;

fn by_address(handlers: &[Arc<Handler>]) -> Handlers {
    handlers.iter().map(|handler| (Arc::as_ptr(handler).addr(), Arc::clone(handler))).collect()
}

pub(crate) struct Editor {
    types: TypeGraph,
    /// Every handler in a current list.
    handlers: Handlers,
    /// Handlers that were replaced, and that a fire may still start.
    replaced: Vec<Weak<Handler>>,
    /// Replaced lists of targets, which fires may still be walking.
    older_of_targets: Vec<Weak<List>>,
    /// How many handlers have a target, and how many of those have `before` or `after`.
    targeted: (usize, usize),
    timed: bool,
}

/// Every method takes the lists that it was made with.
impl Editor {
    pub fn new(lists: &PublishedLists) -> Self {
        Self {
            types: TypeGraph::new(lists),
            handlers: HashMap::new(),
            replaced: Vec::new(),
            older_of_targets: Vec::new(),
            targeted: (0, 0),
            timed: false,
        }
    }

    pub fn introduce(&mut self, lists: &PublishedLists, event: &'static EventType) -> Result<(), Refusal> {
        self.types.add(lists, event).map(drop)
    }

    pub fn has_targeted(&self) -> bool {
        self.targeted.0 > 0
    }

    /// The handlers of any target that a fire of `event` can reach, in order.
    pub fn targeted_handlers(&self, event: &EventType) -> Vec<HandlerInfo> {
        let fits = |handler: &&Arc<Handler>| {
            handler.target().is_some_and(|target| target.fits(event)) && handler.info().takes(event)
        };
        let mut handlers: Vec<HandlerInfo> =
            self.handlers.values().filter(fits).map(|handler| handler.info().clone()).collect();
        handlers.sort_by(order::compare);
        handlers
    }

    pub fn handlers_of_target(&self, lists: &PublishedLists, target: &TargetValue) -> Vec<HandlerInfo> {
        let list: Option<Arc<List>> = lists.targets().and_then(|index| index.get(target.borrow()));
        list.iter().flat_map(|list| &list.entries).map(|entry| entry.handler().info().clone()).collect()
    }

    pub fn set_timed(&mut self, lists: &PublishedLists, timed: bool) {
        self.timed = timed;
        let of_targets: Vec<Arc<List>> = lists.targets().map_or_else(Vec::new, |index| index.all());
        let entries =
            self.types.nodes.iter().flat_map(Node::entries).chain(of_targets.iter().flat_map(|list| &list.entries));
        entries.for_each(|entry| entry.set_marks(marks::TIMED, timed));
    }

    /// Replaces the lists that the change touches, for each fire in one step.
    pub fn change(&mut self, lists: &PublishedLists, change: &Change<'_>) -> Result<Garbage, Refusal> {
        let (add, remove): (Handlers, Handlers) = (by_address(change.add), by_address(change.remove));
        assert!(add.keys().all(|key| !self.handlers.contains_key(key)), "a handler was added twice");
        assert!(remove.keys().all(|key| self.handlers.contains_key(key)), "an unknown handler was removed");
        // Every node has to exist before any node's reach is read.
        for event in add.values().filter_map(|handler| handler.info().event()).chain(change.introduce.iter().copied()) {
            self.types.add(lists, event)?;
        }
        let (of_types, of_targets) = self.bake(lists, &add, &remove)?;
        self.check_targets(lists, &add, &of_types, &of_targets)?;

        let (mut retired, mut garbage) = (Retired::default(), Garbage::default());
        // This may call a target's `Eq`, which must not panic once something has changed.
        let withdrawn: Handlers = self.withdrawn(change, &mut garbage);
        self.older_of_targets.retain(|list| list.strong_count() > 0);
        lists.in_one_step(|| {
            of_types.into_iter().for_each(|(index, list)| self.types.nodes[index].publish(list, &mut retired));
            for NextList { hash, target, old, new } in of_targets {
                garbage.targets.extend(lists.ensure_targets().replace(hash, target, old.as_ref(), new));
                self.older_of_targets.extend(old.as_ref().map(Arc::downgrade));
            }
        });
        // These lists have adopted nothing yet, so no destructor runs. Were they left to the garbage, they would keep
        // alive what another thread removes in the meantime.
        drop(retired);
        let count = |handlers: &Handlers| {
            let targeted = handlers.values().filter(|handler| handler.target.is_some());
            (targeted.clone().count(), targeted.filter(|handler| is_constrained(handler)).count())
        };
        let (added, removed) = (count(&add), count(&remove));
        self.targeted = (self.targeted.0 + added.0 - removed.0, self.targeted.1 + added.1 - removed.1);
        self.handlers.extend(add);
        self.let_go(remove, withdrawn, change, &mut garbage);
        Ok(garbage)
    }

    fn bake<'a>(
        &self,
        lists: &PublishedLists,
        add: &'a Handlers,
        remove: &'a Handlers,
    ) -> Result<(NextLists, Vec<NextList<'a>>), Refusal> {
        let (mut edits, mut target_edits): (BTreeMap<usize, Edit<'_>>, TargetEdits<'_>) = Default::default();
        for handler in add.values() {
            let entry = Entry::new(handler, self.timed);
            match &handler.target {
                Some(target) => target_edits.of(lists.ensure_targets(), target).add.push(entry),
                None => {
                    for &(index, offset) in self.types.reach(handler.info()) {
                        edits.entry(index).or_default().add.push(entry.shifted(offset));
                    }
                }
            }
        }
        for handler in remove.values() {
            match &handler.target {
                Some(target) => target_edits.of(lists.ensure_targets(), target).remove.push(handler),
                None => {
                    for &(index, _) in self.types.reach(handler.info()) {
                        edits.entry(index).or_default().remove.push(handler);
                    }
                }
            }
        }
        let bake = |(index, mut edit): (usize, Edit<'_>)| {
            let node: &Node = &self.types.nodes[index];
            Ok((index, edit.bake(node.current.as_deref(), node.event)?))
        };
        let of_types: NextLists = edits.into_iter().map(bake).collect::<Result<_, Refusal>>()?;
        Ok((of_types, target_edits.bake()?))
    }

    /// Checks `before` and `after` between the handlers of events and those of targets, where `add` may break them.
    fn check_targets(
        &self,
        lists: &PublishedLists,
        add: &Handlers,
        of_types: &NextLists,
        of_targets: &[NextList<'_>],
    ) -> Result<(), Refusal> {
        let check = |index: usize, targeted: &List| {
            let node: &Node = &self.types.nodes[index];
            let own: Option<&List> = of_types.get(&index).unwrap_or(&node.current).as_deref();
            node.event
                .filter(|event| event.target_count > 0)
                .map_or(Ok(()), |event| check_together(event, own, targeted))
        };
        for list in of_targets.iter().filter_map(|next| next.new.as_deref()) {
            let new = list.entries.iter().filter(|entry| add.contains_key(&entry.address()));
            let nodes: BTreeSet<usize> =
                new.flat_map(|entry| self.types.reach(entry.handler().info())).map(|node| node.0).collect();
            nodes.into_iter().try_for_each(|index| check(index, list))?;
        }
        // Only this takes a look at every target.
        let mut untargeted = add.values().filter(|handler| handler.target.is_none());
        if let Some(index) =
            lists.targets().filter(|_| untargeted.any(|handler| self.targeted.1 > 0 || is_constrained(handler)))
        {
            let is_replaced = |list: &Arc<List>| {
                of_targets.iter().any(|next| next.old.as_ref().is_some_and(|old| Arc::ptr_eq(old, list)))
            };
            let all = index
                .all()
                .into_iter()
                .filter(|list| !is_replaced(list))
                .chain(of_targets.iter().filter_map(|next| next.new.clone()));
            for list in all {
                of_types.keys().try_for_each(|&index| check(index, &list))?;
            }
        }
        Ok(())
    }

    /// The replaced handlers that `change` picks.
    fn withdrawn(&self, change: &Change<'_>, garbage: &mut Garbage) -> Handlers {
        let Some(chosen) = change.withdraw.filter(|_| !change.replaces) else { return Handlers::new() };
        garbage.handlers.extend(self.replaced.iter().filter_map(Weak::upgrade));
        let withdrawn = garbage.handlers.iter().filter(|handler| chosen(handler));
        withdrawn.map(|handler| (Arc::as_ptr(handler).addr(), Arc::clone(handler))).collect()
    }

    /// Hands handlers that are in no current list any more to the lists that are still being walked.
    fn let_go(&mut self, mut leaving: Handlers, withdrawn: Handlers, change: &Change<'_>, garbage: &mut Garbage) {
        self.replaced.retain(|handler| handler.strong_count() > 0);
        if change.replaces {
            self.replaced.extend(leaving.values().map(Arc::downgrade));
        }
        leaving.extend(withdrawn);

        let (targeted, untargeted): (Vec<&Arc<Handler>>, Vec<&Arc<Handler>>) =
            leaving.values().partition(|handler| handler.target.is_some());
        let nodes: BTreeSet<usize> =
            untargeted.iter().flat_map(|handler| self.types.reach(handler.info())).map(|node| node.0).collect();
        let of_targets = self.older_of_targets.iter().filter(|_| !targeted.is_empty());
        let older = nodes.into_iter().flat_map(|index| &self.types.nodes[index].older).chain(of_targets);
        garbage.lists.extend(older.filter_map(Weak::upgrade));
        for list in &garbage.lists {
            for entry in &list.entries {
                let Some(handler) = leaving.get(&entry.address()) else { continue };
                if self.handlers.contains_key(&entry.address()) {
                    list.adopt(handler);
                }
                if !change.replaces {
                    entry.set_marks(marks::REMOVED, true);
                }
            }
        }
        leaving.keys().for_each(|key| drop(self.handlers.remove(key)));
        garbage.handlers.extend(leaving.into_values());
        self.older_of_targets.retain(|list| list.strong_count() > 0);
        self.older_of_targets.shrink_to(2 * self.older_of_targets.len());
        if self.handlers.len() < self.handlers.capacity() / 8 {
            self.handlers.shrink_to(2 * self.handlers.len());
        }
    }
}
