//! The readers' side of a dispatcher: from an event to the lists that it reaches.

use std::sync::{Arc, OnceLock};

use super::list::{Entry, List};
use super::merge::Merge;
use super::target_index::TargetIndex;
use crate::handler::TargetRef;
use crate::publish::{Hazard, Published, Reading, Table};
use crate::support::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::support::sync::atomic::{AtomicBool, AtomicUsize};
use crate::support::sync::{Mutex, lock};
use crate::vocabulary::{EventType, MAX_TARGETS};

/// Where the list of the event that is being fired is published, or that of its nearest ancestor.
#[derive(Clone, Copy)]
pub(crate) struct Found<'a> {
    source: &'a Published<List>,
    /// For an ancestor, where that lies inside the fired event, and the version under which it was the nearest.
    inherited: Option<(usize, usize)>,
}

impl<'a> Found<'a> {
    /// The list, if it can be had at once and walked as it is.
    #[inline(always)]
    pub fn try_read(self) -> Option<Hazard<'a, List>> {
        self.source.try_read().filter(|list| self.is_own() || list.is_inheritable)
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.source.is_empty()
    }

    #[inline(always)]
    pub fn is_own(self) -> bool {
        self.inherited.is_none()
    }

    /// Where the list's event lies inside the fired one.
    #[inline(always)]
    pub fn offset(self) -> usize {
        self.inherited.map_or(0, |(offset, _)| offset)
    }
}

/// The lists that one fire walks, as they were at one moment.
#[derive(Default)]
pub(crate) struct Reached<'a> {
    list: Option<Reading<'a, List>>,
    /// Where the event of that list lies inside the fired one, if it is an ancestor.
    inherited_at: Option<usize>,
    /// Those of its targets, each once. Few fires have more than the first, and the others are dear to make and drop.
    of_target: Option<Arc<List>>,
    of_more_targets: Option<[Option<Arc<List>>; MAX_TARGETS - 1]>,
}

impl Reached<'_> {
    #[inline]
    fn add_target(&mut self, list: Arc<List>) {
        match &self.of_target {
            None => self.of_target = Some(list),
            Some(_) if self.of_targets().any(|other| std::ptr::eq(other, &*list)) => {}
            Some(_) => {
                let free = self.of_more_targets.get_or_insert_default().iter_mut().find(|slot| slot.is_none());
                *free.expect("an event has no more targets") = Some(list);
            }
        }
    }

    fn of_targets(&self) -> impl Iterator<Item = &List> {
        self.of_target.as_deref().into_iter().chain(self.of_more_targets.iter().flatten().map_while(Option::as_deref))
    }

    /// The entries and the offset of their event, unless there is something to merge or to leave out.
    #[inline(always)]
    pub fn lone(&self, fired: &EventType) -> Option<(&[Entry], usize)> {
        match (self.list.as_deref(), self.of_target.as_deref(), self.inherited_at) {
            (None, None, _) => Some((&[], 0)),
            (Some(list), None, None) => Some((&list.entries, 0)),
            (Some(list), None, Some(offset)) if list.is_inheritable => Some((&list.entries, offset)),
            (None, Some(list), _) if self.of_more_targets.is_none() && list.common_event == Some(fired) => {
                Some((&list.entries, 0))
            }
            _ => None,
        }
    }

    pub fn merge<'b>(&'b self, fired: &'b EventType) -> Merge<'b> {
        let mut merge: Merge<'b> = Merge::new(fired, self.list.as_deref(), self.inherited_at);
        self.of_targets().for_each(|list| merge.add_target(list));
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
        self.list.as_deref().into_iter().chain(self.of_targets()).for_each(|list| list.last_use.mark());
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

    /// Makes changes that [`reach`](Self::reach) sees all or none of. They must neither wait nor unwind.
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

    /// The lookup that is inlined into each fire. `None` leaves it to [`reach`](Self::reach).
    #[inline(always)]
    pub fn find(&self, event: &EventType) -> Option<Found<'_>> {
        match self.by_type.get(event.key()) {
            Some(source) => Some(Found { source, inherited: None }),
            // No batch holds a handler of every event, so it does not matter if the type is added just now.
            None if event.parent.is_none() && event.traits.is_empty() => {
                Some(Found { source: &self.of_any, inherited: None })
            }
            None => self.find_inherited(event),
        }
    }

    #[inline(never)]
    fn find_inherited(&self, event: &EventType) -> Option<Found<'_>> {
        let version: usize = self.version.load(Acquire);
        let (source, offset) = self.nearest(event).ok().filter(|_| version.is_multiple_of(2))?;
        Some(Found { source, inherited: offset.map(|offset| (offset, version)) })
    }

    /// Whether the list that was found, and has been read since, is all that `event` reaches.
    #[inline(always)]
    pub fn is_all(&self, event: &EventType, found: Found<'_>) -> bool {
        !self.may_reach_targets(event) && found.inherited.is_none_or(|(_, then)| self.version.load(Acquire) == then)
    }

    #[inline(always)]
    pub fn may_reach_targets(&self, event: &EventType) -> bool {
        event.target_count > 0 && self.has_targets.load(Acquire)
    }

    /// What a fire of `event` walks, if that is at most one list and can be had at once; and that list's offset.
    #[inline(always)]
    pub fn try_lone<'t>(
        &self,
        event: &EventType,
        targets: impl Iterator<Item = TargetRef<'t>>,
    ) -> Option<(Option<Reading<'_, List>>, usize)> {
        let version: usize = self.version.load(Acquire);
        let (found, index): (Found<'_>, &TargetIndex) = (self.find(event)?, self.targets()?);
        let mut of_target: Option<Arc<List>> = None;
        for target in targets {
            if index.get(target).is_some_and(|list| of_target.replace(list).is_some()) {
                return None;
            }
        }
        let lone = match (of_target, found.is_empty()) {
            (None, true) => (None, 0),
            (None, false) => (Some(Reading::Hazard(found.try_read()?)), found.offset()),
            (Some(list), true) if list.common_event == Some(event) => (Some(Reading::Counted(list)), 0),
            (Some(_), _) => return None,
        };
        (version.is_multiple_of(2) && self.version.load(Acquire) == version).then_some(lone)
    }

    /// Puts into the empty `reached` the list of `event`, or else of its nearest ancestor that has one; and the lists
    /// of its `targets`.
    #[inline(always)]
    pub fn reach<'a, 't, T>(
        &'a self,
        event: &EventType,
        targets: impl Fn() -> T,
        reached: &mut Reached<'a>,
    ) -> Result<(), Unlisted>
    where
        T: Iterator<Item = TargetRef<'t>>,
    {
        loop {
            let version: usize = self.version.load(Acquire);
            let (source, inherited_at) = self.nearest(event)?;
            (reached.list, reached.inherited_at) = (source.read(), inherited_at);
            if let Some(index) = self.targets().filter(|_| event.target_count > 0) {
                targets().for_each(|target| index.get(target).into_iter().for_each(|list| reached.add_target(list)));
            }
            if version.is_multiple_of(2) && self.version.load(Acquire) == version {
                return Ok(());
            }
            std::hint::cold_path();
            *reached = Reached::default();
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
