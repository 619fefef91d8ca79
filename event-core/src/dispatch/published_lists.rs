//! The readers' side of a dispatcher: from an event's type to its list, without a lock.

use std::sync::Arc;

use super::list::List;
use crate::publish::{Hazard, Published, Reading, Table};
use crate::support::sync::atomic::AtomicUsize;
use crate::support::sync::atomic::Ordering::{Acquire, Release};
use crate::vocabulary::EventType;

/// Where the list of exactly the event that is being fired is published.
#[derive(Clone, Copy)]
pub struct Found<'a>(&'a Published<List>);

impl<'a> Found<'a> {
    #[inline(always)]
    pub(super) fn try_read(self) -> Option<Hazard<'a, List>> {
        self.0.try_read()
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.0.is_empty()
    }
}

pub(super) struct PublishedLists {
    /// For each type that has had a handler, and for its ancestors.
    by_type: Table<Published<List>>,
    /// For all other types: only handlers of every event are in it.
    pub of_any: Arc<Published<List>>,
    /// How many types `by_type` has.
    types: AtomicUsize,
}

impl PublishedLists {
    pub fn new() -> Self {
        Self { by_type: Table::new(), of_any: Arc::default(), types: AtomicUsize::new(0) }
    }

    /// Gives a type a list of its own. That has to come before any change which makes it differ from its parent's.
    pub fn add_type(&self, event: &EventType, list: Arc<Published<List>>) {
        self.by_type.insert(event.key(), list);
        self.types.fetch_add(1, Release);
    }

    /// The lookup that is inlined into each fire. `None` leaves it to [`read`](Self::read).
    #[inline(always)]
    pub fn find(&self, event: &EventType) -> Option<Found<'_>> {
        // No batch holds a handler of every event, so it does not matter if the type is added just now.
        self.by_type.get(event.key()).or_else(|| event.parent.is_none().then_some(&*self.of_any)).map(Found)
    }

    /// The handlers that a fire of `event` reaches, and where inside it the event of their list lies: itself, or else
    /// its nearest ancestor that has a list.
    #[inline]
    pub fn read(&self, event: &EventType) -> Option<(Reading<'_, List>, usize)> {
        loop {
            let types: usize = self.types.load(Acquire);
            let nearest = event.lineage().find_map(|(event, offset)| Some((self.by_type.get(event.key())?, offset)));
            let (source, offset) = nearest.unwrap_or((&self.of_any, 0));
            let list: Option<Reading<'_, List>> = source.read();
            // An ancestor's list that is newer than a nearer type may hold only a part of a batch.
            if self.types.load(Acquire) == types {
                return Some((list?, offset));
            }
        }
    }
}
