//! The list of one guest's handlers.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use event_registry::{ListenerId, Priority};

use crate::guest::values::kind::TargetForm;
use crate::guest::values::value::Value;

const MAX_WITHOUT_TARGET: usize = 1_000;
const MAX_WITH_TARGET: usize = 50_000;

/// What a handler listens to.
#[derive(Clone, PartialEq)]
pub(super) struct Topic {
    pub event: String,
    pub target: Option<(usize, TargetForm, Value)>,
    pub is_monitor: bool,
}

struct Entry<H> {
    topic: Topic,
    priority: Priority,
    /// `None` until the bus has it.
    id: Option<ListenerId>,
    /// The bus owns it.
    handler: Weak<H>,
}

/// Shared by the handlers that one fire may reach.
#[derive(Clone, Default)]
pub(super) struct Family(Arc<()>);

impl Family {
    #[inline]
    pub fn has_several(&self) -> bool {
        // The list has one too.
        Arc::strong_count(&self.0) > 2
    }
}

pub(super) struct Subscriptions<H> {
    last: u32,
    by_number: BTreeMap<u32, Entry<H>>,
    with_target: usize,
    /// By the name of the events' first ancestor.
    families: BTreeMap<&'static str, Family>,
}

impl<H> Subscriptions<H> {
    pub fn new() -> Self {
        Self { last: 0, by_number: BTreeMap::new(), with_target: 0, families: BTreeMap::new() }
    }

    pub fn family(&mut self, ancestor: &'static str) -> Family {
        self.families.entry(ancestor).or_default().clone()
    }

    /// Gives the handler its number, unless there are too many.
    pub fn add(&mut self, topic: Topic, priority: Priority, handler: Weak<H>) -> Result<u32, String> {
        if topic.target.is_none() && self.by_number.len() - self.with_target >= MAX_WITHOUT_TARGET {
            return Err(format!("the plugin has {MAX_WITHOUT_TARGET} handlers without a target, which is the limit"));
        } else if topic.target.is_some() && self.with_target >= MAX_WITH_TARGET {
            return Err(format!("the plugin has {MAX_WITH_TARGET} handlers with a target, which is the limit"));
        }
        self.last = self.last.wrapping_add(1);
        while self.by_number.contains_key(&self.last) {
            self.last = self.last.wrapping_add(1);
        }
        self.with_target += usize::from(topic.target.is_some());
        self.by_number.insert(self.last, Entry { topic, priority, id: None, handler });
        Ok(self.last)
    }

    pub fn set_id(&mut self, number: u32, id: ListenerId) {
        if let Some(entry) = self.by_number.get_mut(&number) {
            entry.id = Some(id);
        }
    }

    pub fn contains(&self, number: u32) -> bool {
        self.by_number.contains_key(&number)
    }

    pub fn remove(&mut self, number: u32) -> Option<ListenerId> {
        let entry: Entry<H> = self.by_number.remove(&number)?;
        self.with_target -= usize::from(entry.topic.target.is_some());
        entry.id
    }

    pub fn topic(&self, number: u32) -> Option<Topic> {
        self.by_number.get(&number).map(|entry| entry.topic.clone())
    }

    /// The handlers of one topic with their numbers, in the order in which they run.
    pub fn of_topic(&self, topic: &Topic) -> Vec<(u32, Weak<H>)> {
        let mut entries: Vec<(&u32, &Entry<H>)> =
            self.by_number.iter().filter(|(_, entry)| entry.topic == *topic).collect();
        entries.sort_by_key(|(_, entry)| entry.priority);
        entries.into_iter().map(|(number, entry)| (*number, entry.handler.clone())).collect()
    }
}
