//! The writer's side of a dispatcher: which lists a change touches, and who keeps a handler alive.

use std::cmp::Ordering;
use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Weak};

use super::handler::Handler;
use super::list::{Entry, List};
use super::table::{Generations, Table};
use super::{hazard, home, thread};
use crate::{EventType, HandlerInfo};

/// The most handlers that one fire can reach. A change copies the event's list, so this bounds its cost.
pub const MAX_HANDLERS_PER_EVENT: usize = 16_384;

/// Decides the running order.
pub trait Order {
    /// Why a change is refused.
    type Error;

    /// The order, leaving `before` and `after` aside.
    fn compare(&self, a: &HandlerInfo, b: &HandlerInfo) -> Ordering;

    /// Applies `before` and `after` to a list sorted by `compare`, and returns its indices in running order.
    fn constrain(&self, sorted: &[&HandlerInfo]) -> Result<Vec<usize>, Self::Error>;

    /// The error for a list longer than [`MAX_HANDLERS_PER_EVENT`].
    fn too_many(&self, event: Option<&'static EventType>) -> Self::Error;
}

/// One event type that has had a handler, or an ancestor of one. The root stands for every event.
struct Node {
    event: Option<&'static EventType>,
    /// The nodes that run this one's handlers, itself included, each with this event's offset in its own.
    reach: Vec<(usize, usize)>,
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
}

/// What a change does to one list.
#[derive(Default)]
struct Edit<'a> {
    add: Vec<Entry>,
    remove: Vec<&'a Arc<Handler>>,
}

/// What a change left over. Dropping it runs listeners' destructors, so it is dropped outside every lock.
#[derive(Default)]
#[must_use]
pub struct Garbage {
    replaced: Vec<Arc<List>>,
    borrowed: Vec<Arc<List>>,
    handlers: Vec<Arc<Handler>>,
}

impl Drop for Garbage {
    fn drop(&mut self) {
        home::host().map_or(retire as fn(_), |home| home.retire)(std::mem::take(&mut self.replaced));
    }
}

pub(super) fn retire(lists: Vec<Arc<List>>) {
    hazard::retire(lists, thread::record());
}

pub(super) struct Lists {
    generations: Generations,
    nodes: Vec<Node>,
    by_type: HashMap<[u64; 2], usize>,
    /// Every handler in a current list, by address.
    handlers: HashMap<usize, Arc<Handler>>,
    timed: bool,
}

fn address(handler: &Arc<Handler>) -> usize {
    Arc::as_ptr(handler).addr()
}

fn is_constrained(handler: &Handler) -> bool {
    let options = handler.info().options();
    !options.before.is_empty() || !options.after.is_empty()
}

impl Lists {
    pub fn new(generations: Generations) -> Self {
        let root = Node { event: None, reach: vec![(ROOT, 0)], current: None, constrained: 0, older: Vec::new() };
        Self { generations, nodes: vec![root], by_type: HashMap::new(), handlers: HashMap::new(), timed: false }
    }

    /// The handlers that a fire of `event` reaches, in order.
    pub fn handlers_of(&self, event: &EventType) -> Vec<HandlerInfo> {
        let mut lineage = std::iter::successors(Some(event), |event| event.parent());
        let node = lineage.find_map(|event| self.by_type.get(&event.key())).map_or(ROOT, |index| *index);
        self.nodes[node].entries().iter().map(|entry| entry.handler().info().clone()).collect()
    }

    /// Sends every call by the detour, where it is timed, or stops doing so.
    pub fn set_timed(&mut self, timed: bool) {
        self.timed = timed;
        self.nodes.iter().flat_map(Node::entries).for_each(|entry| entry.refresh(timed));
    }

    /// Adds and removes handlers, all or none. Each list is replaced in one step.
    ///
    /// # Safety
    ///
    /// `table` is the one that this value's `Generations` was made with.
    pub unsafe fn change<O: Order>(
        &mut self,
        table: &Table,
        add: &[Arc<Handler>],
        remove: &[Arc<Handler>],
        order: &O,
    ) -> Result<Garbage, O::Error> {
        let mut edits: BTreeMap<usize, Edit<'_>> = BTreeMap::new();
        let add: BTreeMap<usize, &Arc<Handler>> = add.iter().map(|handler| (address(handler), handler)).collect();
        let remove: BTreeMap<usize, &Arc<Handler>> = remove.iter().map(|handler| (address(handler), handler)).collect();
        assert!(add.keys().all(|key| !self.handlers.contains_key(key)), "a handler was added twice");
        assert!(remove.keys().all(|key| self.handlers.contains_key(key)), "an unknown handler was removed");
        // Every node has to exist before any node's reach is read.
        // SAFETY: promised by the caller.
        let mut node_of = |handler: &&Arc<Handler>| unsafe { self.node(table, handler.info().event()) };
        let added_to: Vec<usize> = add.values().map(&mut node_of).collect();
        let removed_from: Vec<usize> = remove.values().map(&mut node_of).collect();
        for (handler, node) in add.values().zip(added_to) {
            for &(index, offset) in &self.nodes[node].reach {
                // SAFETY: before the entry is published, `self.handlers` takes the handler; and when it lets go, every
                // list that names the handler adopts it.
                edits.entry(index).or_default().add.push(unsafe { Entry::new(handler, offset, self.timed) });
            }
        }
        for (handler, node) in remove.values().zip(removed_from) {
            for &(index, _) in &self.nodes[node].reach {
                edits.entry(index).or_default().remove.push(handler);
            }
        }
        let baked = edits.iter_mut().map(|(&index, edit)| bake(&self.nodes[index], edit, order));
        let baked = baked.collect::<Result<Vec<_>, _>>()?;

        let mut garbage = Garbage::default();
        self.handlers.extend(add.into_iter().map(|(key, handler)| (key, Arc::clone(handler))));
        for (&index, (entries, constrained)) in edits.keys().zip(baked) {
            let node = &mut self.nodes[index];
            let list = List::new(entries);
            // SAFETY: the list was baked for this node, which keeps it until it goes to the garbage to be retired.
            unsafe { self.generations.publish(table, node.event, list.as_ref()) };
            node.constrained = constrained;
            node.older.retain(|list| list.strong_count() > 0);
            if let Some(replaced) = std::mem::replace(&mut node.current, list) {
                node.older.push(Arc::downgrade(&replaced));
                garbage.replaced.push(replaced);
            }
        }
        remove.values().for_each(|handler| handler.mark_removed());
        for (&index, edit) in edits.iter().filter(|(_, edit)| !edit.remove.is_empty()) {
            for list in self.nodes[index].older.iter().filter_map(Weak::upgrade) {
                edit.remove.iter().for_each(|handler| list.adopt(handler));
                garbage.borrowed.push(list);
            }
        }
        garbage.handlers.extend(remove.keys().filter_map(|key| self.handlers.remove(key)));
        Ok(garbage)
    }

    /// The node of `event`. A new one starts with its parent's handlers, so fires see no difference.
    ///
    /// # Safety
    ///
    /// As for `change`.
    unsafe fn node(&mut self, table: &Table, event: Option<&'static EventType>) -> usize {
        let Some(event) = event else { return ROOT };
        if let Some(&index) = self.by_type.get(&event.key()) {
            return index;
        }
        // SAFETY: promised by the caller.
        let parent = unsafe { self.node(table, event.parent()) };
        let parent = &self.nodes[parent];
        let shift = event.parent.map_or(0, |parent| parent.offset);
        let entries: Vec<Entry> = parent.entries().iter().map(|entry| entry.shifted(shift)).collect();
        let (index, constrained) = (self.nodes.len(), parent.constrained);
        let current = List::new(entries);
        // SAFETY: the entries were shifted to fit this event, and the node keeps the list.
        unsafe { self.generations.publish(table, Some(event), current.as_ref()) };
        self.nodes.push(Node { event: Some(event), reach: Vec::new(), current, constrained, older: Vec::new() });
        self.by_type.insert(event.key(), index);
        self.nodes[ROOT].reach.push((index, 0));
        let mut offset = 0;
        for ancestor in std::iter::successors(Some(event), |event| event.parent()) {
            self.nodes[self.by_type[&ancestor.key()]].reach.push((index, offset));
            offset += ancestor.parent.map_or(0, |parent| parent.offset);
        }
        index
    }
}

/// A node's entries after an edit, and how many of them are constrained.
fn bake<O: Order>(node: &Node, edit: &mut Edit<'_>, order: &O) -> Result<(Vec<Entry>, usize), O::Error> {
    let length = node.entries().len() + edit.add.len() - edit.remove.len();
    if length > MAX_HANDLERS_PER_EVENT {
        return Err(order.too_many(node.event));
    }
    let constrained = node.constrained + edit.add.iter().filter(|entry| is_constrained(entry.handler())).count()
        - edit.remove.iter().filter(|handler| is_constrained(handler)).count();
    let compare = |a: &Entry, b: &Entry| order.compare(a.handler().info(), b.handler().info());
    let copy = |entry: &Entry| entry.shifted(0);

    let resorted: Vec<Entry>;
    let mut rest = node.entries();
    if node.constrained > 0 {
        let mut entries: Vec<Entry> = rest.iter().map(copy).collect();
        entries.sort_by(compare);
        resorted = entries;
        rest = &resorted;
    }
    // Untouched stretches are copied whole, without a look at their handlers.
    let mut cuts: Vec<(usize, Option<&Entry>)> = Vec::new();
    edit.add.sort_by(compare);
    cuts.extend(edit.add.iter().map(|new| (rest.partition_point(|old| compare(old, new).is_le()), Some(new))));
    for handler in &edit.remove {
        let from = rest.partition_point(|old| order.compare(old.handler().info(), handler.info()).is_lt());
        let index = (from..rest.len()).chain(0..from).find(|&index| rest[index].is(handler));
        cuts.push((index.expect("a registered handler is in all of its lists"), None));
    }
    cuts.sort_by_key(|&(index, new)| (index, new.is_none()));
    let (mut entries, mut done) = (Vec::with_capacity(length), 0);
    for (index, new) in cuts {
        entries.extend(rest[done..index].iter().map(copy));
        entries.extend(new.map(copy));
        done = index + usize::from(new.is_none());
    }
    entries.extend(rest[done..].iter().map(copy));

    if constrained > 0 {
        let indices = order.constrain(&entries.iter().map(|entry| entry.handler().info()).collect::<Vec<_>>())?;
        let mut sorted: Vec<Option<Entry>> = entries.into_iter().map(Some).collect();
        entries = indices.into_iter().filter_map(|index| sorted[index].take()).collect();
        assert_eq!(entries.len(), length, "the order left handlers out");
    }
    Ok((entries, constrained))
}
