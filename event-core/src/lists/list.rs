//! A list of handlers in running order.
//!
//! A list is made for one event type. Each of its entries owns its handler, and knows how to get from that event to
//! the one that the handler takes. Only this file makes entries, and it never moves one into a list of another type.

use std::cmp::Ordering;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use super::marks::{self, Marks};
use super::order;
use crate::handler::{Call, Handler, Place, Rank, TargetKey};
use crate::publish::OfTarget;
use crate::support::sync::LoomEdge;
use crate::vocabulary::{EventType, HandlerInfo, Key, TargetRef, WidePointer};

/// A handler, and the target that it listens to, if any. A handler of several targets has one of these for each.
#[derive(Clone)]
pub struct Subscription {
    /// The handler.
    pub handler: Arc<Handler>,
    /// Its target.
    pub target: Option<Arc<TargetKey>>,
}

impl Subscription {
    /// Whether a fire of `event` can reach it. Some event of a trait may have any target.
    pub(super) fn is_reached_by(&self, event: &EventType) -> bool {
        self.handler.info().takes(event)
            && self.target.as_ref().is_none_or(|target| event.is_trait() || target.fits(event))
    }

    /// Its target's number, or zero.
    pub(super) fn target_number(&self) -> u64 {
        self.target.as_ref().map_or(0, |target| target.number())
    }
}

/// One handler in one list.
pub(crate) struct Entry {
    call: Call,
    marks: AtomicU32,
    offset: u32,
    rank: Rank,
    cast: Option<fn(*mut u8) -> WidePointer>,
    handler: Arc<Handler>,
}

impl Entry {
    fn new(handler: &Arc<Handler>, event: Option<&EventType>) -> Self {
        let path = |wanted: &EventType| match event?.offset_of(wanted) {
            Some(offset) => Some((offset, None)),
            None => event?.view_as(wanted).map(|(view, offset)| (offset, Some(view.cast))),
        };
        let (offset, cast) =
            handler.info().event().map_or(Some((0, None)), path).expect("the event reaches the handler");
        Self {
            call: handler.whole_call(),
            marks: AtomicU32::new(marks::of(handler)),
            offset: u32::try_from(offset).expect("an event is smaller than 4 GiB"),
            rank: Rank::of(handler.info()),
            cast,
            handler: Arc::clone(handler),
        }
    }

    fn copy(&self) -> Self {
        Self { marks: AtomicU32::new(self.marks()), handler: Arc::clone(&self.handler), ..*self }
    }

    #[inline(always)]
    pub fn handler(&self) -> &Arc<Handler> {
        &self.handler
    }

    #[inline(always)]
    pub fn info(&self) -> &HandlerInfo {
        self.handler.info()
    }

    /// The handler's whole call.
    #[inline(always)]
    pub fn call(&self) -> Call {
        self.call
    }

    /// Where the handler's event lies inside the list's. For a trait, it is where the event that implements it does.
    #[inline(always)]
    pub fn offset(&self) -> usize {
        self.offset as usize
    }

    /// From that event to the trait object, if the handler takes one. The entry is then marked `OF_TRAIT`.
    #[inline(always)]
    pub fn cast(&self) -> Option<fn(*mut u8) -> WidePointer> {
        self.cast
    }

    #[inline(always)]
    pub fn marks(&self) -> Marks {
        self.marks.load(Relaxed)
    }

    #[inline(always)]
    pub fn has(&self, marks: Marks) -> bool {
        self.marks() & marks != 0
    }

    /// Adds marks, also for the fires that are under way.
    pub(super) fn mark(&self, marks: Marks) {
        self.marks.fetch_or(marks, Relaxed);
    }

    #[inline(always)]
    fn is_in_channel_beside(&self, other: &Self) -> bool {
        self.rank.leaves_channels_open(other.rank) && self.handler.names().channel != other.handler.names().channel
    }

    /// The order, leaving `before` and `after` aside.
    #[inline(always)]
    pub(super) fn compare(&self, other: &Self) -> Ordering {
        if self.rank == other.rank || self.is_in_channel_beside(other) {
            return Place::compare(self.info(), other.info());
        }
        self.rank.cmp(&other.rank)
    }

    #[inline]
    pub(super) fn shares_place_with(&self, other: &Self) -> bool {
        self.rank.is_level_with(other.rank) && !self.is_in_channel_beside(other)
    }

    #[inline]
    pub(super) fn has_to_follow(&self, other: &Self) -> bool {
        (self.marks() | other.marks()) & marks::CONSTRAINED != 0
            && self.handler.names().has_to_follow(other.handler.names())
    }
}

/// What some handlers are called and refer to, with one bit standing for many names.
#[derive(Clone, Copy, Default)]
pub(super) struct NameBits {
    own: u64,
    pub referred: u64,
}

impl NameBits {
    fn of(entries: &[Entry]) -> Self {
        let bit = |name: u64| 1 << (name % 64);
        let names = entries.iter().map(|entry| entry.handler.names());
        names.fold(Self::default(), |bits, names| {
            bits.with(Self { own: bit(names.own), referred: names.referred().fold(0, |all, name| all | bit(name)) })
        })
    }

    #[inline]
    pub fn with(self, other: Self) -> Self {
        Self { own: self.own | other.own, referred: self.referred | other.referred }
    }

    /// `false` if no `before` or `after` of either side names a handler of the other.
    #[inline]
    pub fn may_constrain(self, other: Self) -> bool {
        self.own & other.referred | other.own & self.referred != 0
    }
}

/// The handlers without a target that one event type reaches, or those of one target. It is never empty.
pub(crate) struct List {
    entries: Box<[Entry]>,
    /// That of the event type. The list of all other types has none, and its handlers take no event.
    event: Option<Key>,
    pub(super) target: Option<Arc<TargetKey>>,
    pub(super) names: NameBits,
    /// The marks that any entry had when the list was made.
    pub(super) marks: Marks,
    last_use: LoomEdge,
}

impl List {
    /// The list of `event` and `target` that has the `kept` entries of `old`, and the handlers in `add`.
    pub(super) fn new(
        event: Option<&EventType>,
        target: Option<&Arc<TargetKey>>,
        (old, kept): (Option<&Self>, impl Fn(&Entry) -> bool),
        add: &[&Arc<Handler>],
    ) -> Option<Arc<Self>> {
        assert!(old.is_none_or(|old| old.event == event.map(EventType::key)));
        let old: &[Entry] = old.map_or(&[], Self::entries);
        let mut entries: Vec<Entry> = Vec::with_capacity(old.len() + add.len());
        entries.extend(old.iter().filter(|entry| kept(entry)).map(Entry::copy));
        entries.extend(add.iter().map(|handler| Entry::new(handler, event)));
        entries.sort_by(Entry::compare);
        let names = NameBits::of(&entries);
        if names.may_constrain(names) {
            let edges = order::edges_of_names(entries.iter().map(|entry| entry.handler.names()));
            entries = order::sort(entries.len(), edges).order.into_iter().map(|index| entries[index].copy()).collect();
        }
        let marks: Marks = entries.iter().map(Entry::marks).reduce(|all, marks| all | marks)?;
        let (event, target) = (event.map(EventType::key), target.cloned());
        Some(Arc::new(Self { entries: entries.into(), event, target, names, marks, last_use: LoomEdge::default() }))
    }

    #[inline(always)]
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    #[inline(always)]
    pub fn is_for(&self, event: &EventType) -> bool {
        self.event == Some(event.key())
    }

    pub fn is_for_same_event_as(&self, other: &Self) -> bool {
        self.event == other.event
    }

    /// Where the list's event lies inside `fired`.
    ///
    /// # Panics
    ///
    /// If it is neither that nor one of its ancestors.
    pub fn offset_in(&self, fired: &EventType) -> usize {
        let own = fired.lineage().find(|(event, _)| self.event.is_none() || self.is_for(event));
        own.expect("a fire walks its own lists or an ancestor's").1
    }
}

impl OfTarget for List {
    #[inline]
    fn is_of(&self, target: TargetRef<'_>) -> bool {
        self.target.as_ref().is_some_and(|own| own.is(target))
    }

    fn last_use(&self) -> &LoomEdge {
        &self.last_use
    }
}

#[cfg(event_loom)]
impl Drop for List {
    fn drop(&mut self) {
        self.last_use.mark();
    }
}
