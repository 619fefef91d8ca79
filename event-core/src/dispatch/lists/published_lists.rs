//! The readers' side of a dispatcher: from an event to the lists that it reaches.

use std::sync::{Arc, OnceLock};

use super::list::List;
use super::merge::Merge;
use super::target_index::TargetIndex;
use crate::handler::TargetRef;
use crate::publish::{Hazard, Published, Reading, Table};
use crate::support::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::support::sync::atomic::{AtomicBool, AtomicUsize};
use crate::support::sync::{Mutex, lock};
use crate::vocabulary::{EventType, MAX_TARGETS};

/// Where the list of exactly the event that is being fired is published.
#[derive(Clone, Copy)]
pub(crate) struct Found<'a>(&'a Published<List>);

impl<'a> Found<'a> {
    #[inline(always)]
    pub fn try_read(self) -> Option<Hazard<'a, List>> {
        self.0.try_read()
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.0.is_empty()
    }
}

/// The lists that one fire walks, as they were at one moment.
#[derive(Default)]
pub(crate) struct Reached<'a> {
    list: Option<Reading<'a, List>>,
    /// Where the event of that list lies inside the fired one, if it is an ancestor.
    inherited_at: Option<usize>,
    /// Those of its targets, each once, from the start.
    targeted: [Option<Arc<List>>; MAX_TARGETS],
}

impl Reached<'_> {
    #[inline]
    pub fn merge<'b>(&'b self, fired: &'b EventType) -> Merge<'b> {
        let mut merge: Merge<'b> = Merge::new(fired, self.list.as_deref(), self.inherited_at);
        self.targeted.iter().map_while(Option::as_deref).for_each(|list| merge.add_target(list));
        merge
    }

    /// Lets go of this thread's hazard slot, so that any thread can keep the lists for any time.
    #[inline]
    pub fn unbind_from_thread(&mut self) {
        self.list = self.list.take().map(|list| Reading::Counted(list.into_shared()));
    }
}

#[cfg(event_loom)]
impl Drop for Reached<'_> {
    fn drop(&mut self) {
        self.list
            .as_deref()
            .into_iter()
            .chain(self.targeted.iter().flatten().map(|list| &**list))
            .for_each(|list| list.last_use.mark());
    }
}

/// An event implements a trait, and has no list yet that could hold the trait's handlers.
pub(crate) struct Unlisted;

pub(crate) struct PublishedLists {
    /// For each type that has had a handler, and for its ancestors.
    by_type: Table<Published<List>>,
    /// For all other types: only handlers of every event are in it.
    pub of_any: Arc<Published<List>>,
    /// It changes with all that a fire which reads more than one place has to see whole, and is odd meanwhile.
    version: AtomicUsize,
    /// Held while that is odd, so that such a fire can wait without spinning.
    step: Mutex<()>,
    /// Each is set before the first handler of its kind is published, and stays so.
    has_traits: AtomicBool,
    has_targets: AtomicBool,
    targets: OnceLock<Box<TargetIndex>>,
}

impl PublishedLists {
    pub fn new() -> Self {
        Self {
            by_type: Table::new(),
            of_any: Arc::default(),
            version: AtomicUsize::new(0),
            step: Mutex::new(()),
            has_traits: AtomicBool::new(false),
            has_targets: AtomicBool::new(false),
            targets: OnceLock::new(),
        }
    }

    /// Makes changes that [`reached`](Self::reached) sees all or none of. They must neither wait nor unwind.
    pub fn in_one_step(&self, change: impl FnOnce()) {
        let _step = lock(&self.step);
        self.version.fetch_add(1, Relaxed);
        change();
        self.version.fetch_add(1, Release);
    }

    /// Gives a type a list of its own. That has to come before any change which makes it differ from its parent's.
    pub fn add_type(&self, event: &EventType, list: Arc<Published<List>>) {
        self.in_one_step(|| {
            self.by_type.insert(event.key(), list);
            self.has_traits.fetch_or(event.is_trait(), Release);
        });
    }

    /// The index of targets, which is made if there is none.
    pub(super) fn ensure_targets(&self) -> &TargetIndex {
        let index: &TargetIndex = self.targets.get_or_init(TargetIndex::new);
        self.has_targets.store(true, Release);
        index
    }

    #[inline]
    pub(super) fn targets(&self) -> Option<&TargetIndex> {
        self.has_targets.load(Acquire).then(|| self.targets.get())?.map(|index| &**index)
    }

    /// The lookup that is inlined into each fire. `None` leaves it to [`reached`](Self::reached).
    #[inline(always)]
    pub fn find(&self, event: &EventType) -> Option<Found<'_>> {
        // No batch holds a handler of every event, so it does not matter if the type is added just now.
        let stands_alone: bool = event.parent.is_none() && event.traits.is_empty();
        self.by_type.get(event.key()).or_else(|| stands_alone.then_some(&*self.of_any)).map(Found)
    }

    /// Whether the list that was found, and has been read since, is all that `event` reaches.
    #[inline(always)]
    pub fn is_all(&self, event: &EventType) -> bool {
        event.target_count == 0 || !self.has_targets.load(Acquire)
    }

    /// The list of `event`, or else of its nearest ancestor that has one; and the lists of its `targets`.
    #[inline]
    pub fn reached<'t, T>(&self, event: &EventType, targets: impl Fn() -> T) -> Result<Reached<'_>, Unlisted>
    where
        T: Iterator<Item = TargetRef<'t>>,
    {
        loop {
            let version: usize = self.version.load(Acquire);
            let (source, inherited_at) = self.nearest(event)?;
            let mut reached = Reached::default();
            (reached.list, reached.inherited_at) = (source.read(), inherited_at);
            if let Some(index) = self.targets() {
                for list in targets().filter_map(|target| index.get(target)) {
                    let is_free_or_same =
                        |slot: &&mut Option<Arc<List>>| slot.as_ref().is_none_or(|other| Arc::ptr_eq(other, &list));
                    reached.targeted.iter_mut().find(is_free_or_same).map(|slot| slot.replace(list));
                }
            }
            if version.is_multiple_of(2) && self.version.load(Acquire) == version {
                return Ok(reached);
            }
            drop(lock(&self.step));
        }
    }

    #[inline]
    fn nearest(&self, fired: &EventType) -> Result<(&Published<List>, Option<usize>), Unlisted> {
        for (steps, (event, offset)) in fired.lineage().enumerate() {
            if let Some(list) = self.by_type.get(event.key()) {
                return Ok((list, (steps > 0).then_some(offset)));
            } else if !event.traits.is_empty() && self.has_traits.load(Acquire) {
                return Err(Unlisted);
            }
        }
        Ok((&self.of_any, None))
    }
}
