//! The writer's side of a dispatcher: which lists a change touches, and who keeps a handler alive.
//!
//! The editor owns every handler in a current list. When it lets go of one, each replaced list that names the handler
//! and is still being walked adopts it.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::{Arc, Weak};

use super::bake::{Baked, Edit};
use super::list::{Entry, List};
use super::marks;
use super::order::Refusal;
use super::published_lists::PublishedLists;
use crate::handler::Handler;
use crate::publish::{Published, Retired};
use crate::vocabulary::{EventType, HandlerInfo, Key};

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
    pub withdraw: Option<&'a dyn Fn(&HandlerInfo) -> bool>,
}

/// What a change left over. Dropping it runs listeners' destructors, so it is dropped outside every lock.
#[derive(Default)]
#[must_use]
pub struct Garbage {
    lists: Vec<Arc<List>>,
    handlers: Vec<Arc<Handler>>,
}

/// One event type that has had a handler, or an ancestor of one. The root stands for every event.
#[derive(Default)]
struct Node {
    event: Option<&'static EventType>,
    /// The nodes that run this one's handlers, itself included, each with this event's offset in its own.
    reach: Vec<(usize, usize)>,
    published: Arc<Published<List>>,
    current: Option<Arc<List>>,
    /// How many handlers in `current` have `before` or `after`.
    constrained: usize,
    /// Replaced lists, which fires may still be walking.
    older: Vec<Weak<List>>,
}

const ROOT: usize = 0;

impl Node {
    fn entries(&self) -> &[Entry] {
        self.current.as_ref().map_or(&[], |list| &list.entries)
    }

    fn publish(&mut self, baked: Baked, retired: &mut Retired) {
        self.older.retain(|list| list.strong_count() > 0);
        self.older.extend(self.current.as_ref().map(Arc::downgrade));
        (self.current, self.constrained) = (List::new(baked.entries), baked.constrained);
        self.published.replace(self.current.clone(), retired);
    }
}

/// Handlers by address.
type Handlers = HashMap<usize, Arc<Handler>>;

fn by_address(handlers: &[Arc<Handler>]) -> Handlers {
    handlers.iter().map(|handler| (Arc::as_ptr(handler).addr(), Arc::clone(handler))).collect()
}

pub(super) struct Editor {
    nodes: Vec<Node>,
    by_type: HashMap<Key, usize>,
    /// Every handler in a current list.
    handlers: Handlers,
    /// Handlers that were replaced, and that a fire may still start.
    replaced: Vec<Weak<Handler>>,
    timed: bool,
}

impl Editor {
    pub fn new(lists: &PublishedLists) -> Self {
        let root = Node { reach: vec![(ROOT, 0)], published: Arc::clone(&lists.of_any), ..Node::default() };
        Self {
            nodes: vec![root],
            by_type: HashMap::new(),
            handlers: HashMap::new(),
            replaced: Vec::new(),
            timed: false,
        }
    }

    /// The handlers that a fire of `event` reaches, in order.
    pub fn handlers_of(&self, event: &EventType) -> Vec<HandlerInfo> {
        let node: Option<&usize> = event.lineage().find_map(|(event, _)| self.by_type.get(&event.key()));
        self.nodes[*node.unwrap_or(&ROOT)].entries().iter().map(|entry| entry.handler().info().clone()).collect()
    }

    pub fn set_timed(&mut self, timed: bool) {
        self.timed = timed;
        self.nodes.iter().flat_map(Node::entries).for_each(|entry| entry.set_marks(marks::TIMED, timed));
    }

    /// Replaces each list that the change touches in one step. `lists` are those that this was made with.
    pub fn change(&mut self, lists: &PublishedLists, change: &Change<'_>) -> Result<Garbage, Refusal> {
        let (add, remove): (Handlers, Handlers) = (by_address(change.add), by_address(change.remove));
        assert!(add.keys().all(|key| !self.handlers.contains_key(key)), "a handler was added twice");
        assert!(remove.keys().all(|key| self.handlers.contains_key(key)), "an unknown handler was removed");
        // Every node has to exist before any node's reach is read.
        add.values().for_each(|handler| _ = self.node(lists, handler.info().event()));

        let mut edits: BTreeMap<usize, Edit<'_>> = BTreeMap::new();
        for handler in add.values() {
            for &(index, offset) in self.reach(handler) {
                edits.entry(index).or_default().add.push(Entry::new(handler, self.timed).shifted(offset));
            }
        }
        for handler in remove.values() {
            self.reach(handler).iter().for_each(|&(index, _)| edits.entry(index).or_default().remove.push(handler));
        }
        let bake = |(index, mut edit): (usize, Edit<'_>)| {
            let node: &Node = &self.nodes[index];
            Ok((index, edit.bake(node.entries(), node.constrained, node.event)?))
        };
        let baked: Vec<(usize, Baked)> = edits.into_iter().map(bake).collect::<Result<_, Refusal>>()?;

        self.handlers.extend(add);
        let mut retired = Retired::default();
        baked.into_iter().for_each(|(index, baked)| self.nodes[index].publish(baked, &mut retired));
        // These lists have adopted nothing yet, so no destructor runs. Were they left to the garbage, they would keep
        // alive what another thread removes in the meantime.
        drop(retired);
        Ok(self.let_go(remove, change))
    }

    /// Hands handlers that are in no current list any more to the lists that are still being walked.
    fn let_go(&mut self, mut leaving: Handlers, change: &Change<'_>) -> Garbage {
        let mut garbage = Garbage::default();
        self.replaced.retain(|handler| handler.strong_count() > 0);
        if change.replaces {
            self.replaced.extend(leaving.values().map(Arc::downgrade));
        } else if let Some(withdraw) = change.withdraw {
            garbage.handlers.extend(self.replaced.iter().filter_map(Weak::upgrade));
            let withdrawn = garbage.handlers.iter().filter(|handler| withdraw(handler.info()));
            leaving.extend(withdrawn.map(|handler| (Arc::as_ptr(handler).addr(), Arc::clone(handler))));
        }
        let nodes: BTreeSet<usize> =
            leaving.values().flat_map(|handler| self.reach(handler)).map(|node| node.0).collect();
        garbage.lists.extend(nodes.into_iter().flat_map(|index| &self.nodes[index].older).filter_map(Weak::upgrade));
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
        garbage
    }

    fn reach(&self, handler: &Handler) -> &[(usize, usize)] {
        &self.nodes[handler.info().event().map_or(ROOT, |event| self.by_type[&event.key()])].reach
    }

    /// The node of `event`. A new one starts with its parent's handlers, so fires see no difference.
    fn node(&mut self, lists: &PublishedLists, event: Option<&'static EventType>) -> usize {
        let Some(event) = event else { return ROOT };
        if let Some(&index) = self.by_type.get(&event.key()) {
            return index;
        }
        let parent: usize = self.node(lists, event.parent());
        let (parent, shift): (&Node, usize) = (&self.nodes[parent], event.parent.map_or(0, |parent| parent.offset));
        let entries: Vec<Entry> = parent.entries().iter().map(|entry| entry.shifted(shift)).collect();
        let mut node = Node { event: Some(event), ..Node::default() };
        node.publish(Baked { entries, constrained: parent.constrained }, &mut Retired::default());
        lists.add_type(event, Arc::clone(&node.published));

        let index: usize = self.nodes.len();
        self.nodes.push(node);
        self.by_type.insert(event.key(), index);
        self.nodes[ROOT].reach.push((index, 0));
        for (ancestor, offset) in event.lineage() {
            self.nodes[self.by_type[&ancestor.key()]].reach.push((index, offset));
        }
        index
    }
}
