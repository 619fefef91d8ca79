//! The list of each event type, and which of those lists a handler belongs in.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use super::bake::Edit;
use super::list::{Entry, List};
use super::marks;
use super::order::Refusal;
use super::published_lists::PublishedLists;
use crate::publish::{Published, Retired};
use crate::vocabulary::{EventType, HandlerInfo, Key};

/// An event type or a trait that has had a handler, or an ancestor or an implementor of one. The root stands for every
/// event.
#[derive(Default)]
pub(super) struct Node {
    pub event: Option<&'static EventType>,
    /// The nodes that run this one's handlers, itself first, each with this event's offset in its own.
    reach: Vec<(usize, usize)>,
    published: Arc<Published<List>>,
    pub current: Option<Arc<List>>,
    /// Replaced lists, which fires may still be walking.
    pub older: Vec<Weak<List>>,
}

const ROOT: usize = 0;

impl Node {
    pub fn entries(&self) -> &[Entry] {
        self.current.as_ref().map_or(&[], |list| &list.entries)
    }

    pub fn publish(&mut self, list: Option<Arc<List>>, retired: &mut Retired) {
        self.older.retain(|list| list.strong_count() > 0);
        self.older.extend(self.current.as_ref().map(Arc::downgrade));
        self.current.clone_from(&list);
        self.published.replace(list, retired);
    }
}

pub(super) struct TypeGraph {
    pub nodes: Vec<Node>,
    by_type: HashMap<Key, usize>,
}

impl TypeGraph {
    pub fn new(lists: &PublishedLists) -> Self {
        let root = Node { reach: vec![(ROOT, 0)], published: Arc::clone(&lists.of_any), ..Node::default() };
        Self { nodes: vec![root], by_type: HashMap::new() }
    }

    /// The nodes whose fires reach `handler`, whose own has been added; each with the offset of its event.
    pub fn reach(&self, handler: &HandlerInfo) -> &[(usize, usize)] {
        let reach: &[(usize, usize)] =
            &self.nodes[handler.event().map_or(ROOT, |event| self.by_type[&event.key()])].reach;
        if handler.options().exact { &reach[..1] } else { reach }
    }

    /// Gives `event` a node, unless it has one. That starts with the handlers that its fires reach anyway.
    pub fn add(&mut self, lists: &PublishedLists, event: &'static EventType) -> Result<usize, Refusal> {
        if let Some(&index) = self.by_type.get(&event.key()) {
            return Ok(index);
        }
        // The nodes whose handlers it runs, with their events' offsets.
        let mut sources: Vec<(usize, usize)> = vec![(ROOT, 0)];
        for (ancestor, offset) in event.lineage().skip(1) {
            sources.push((self.add(lists, ancestor)?, offset));
        }
        for view in event.lineage().flat_map(|(event, _)| event.traits) {
            let source: (usize, usize) = (self.add(lists, view.identity)?, 0);
            sources.extend((!sources.contains(&source)).then_some(source));
        }
        let mut edit = Edit::default();
        for &(source, offset) in &sources {
            let is_inherited =
                |entry: &&Entry| entry.handler().info().event() == self.nodes[source].event && !entry.has(marks::EXACT);
            edit.add
                .extend(self.nodes[source].entries().iter().filter(is_inherited).map(|entry| entry.shifted(offset)));
        }
        let index: usize = self.nodes.len();
        let mut node = Node { event: Some(event), reach: vec![(index, 0)], ..Node::default() };
        node.publish(edit.bake(None, Some(event))?, &mut Retired::default());
        lists.add_type(event, Arc::clone(&node.published));
        self.nodes.push(node);
        self.by_type.insert(event.key(), index);
        sources.into_iter().for_each(|(source, offset)| self.nodes[source].reach.push((index, offset)));
        Ok(index)
    }
}
