//! A list of handlers in running order.
//!
//! A list is made for one event type. It owns the handlers of its entries, and each entry knows how to get from that
//! event to the one that its handler takes. Only this file makes entries, and it lends them out only from their list.

#![allow(unsafe_code)]

use std::cmp::Ordering;
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;

use super::marks::{self, Marks};
use super::order;
use crate::handler::{Call, Handler, Place, Rank, TargetKey};
use crate::publish::OfTarget;
use crate::support::sync::LoomEdge;
use crate::vocabulary::{Cast, EventType, HandlerInfo, Key, Skip, TargetRef, TargetValue};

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
    cast: Option<Cast>,
    /// It is not counted. The list's `owners` have the count.
    handler: ManuallyDrop<Arc<Handler>>,
}

/// # Safety
///
/// The result is used only while some other `Arc` keeps the handler alive.
#[inline(always)]
unsafe fn uncounted(handler: &Arc<Handler>) -> ManuallyDrop<Arc<Handler>> {
    // SAFETY: the copy is never dropped, so the count stays right.
    ManuallyDrop::new(unsafe { std::ptr::read(handler) })
}

impl Entry {
    /// # Safety
    ///
    /// The entry goes into a list that owns the handler.
    unsafe fn new(handler: &Arc<Handler>, event: Option<&EventType>) -> Self {
        let path = |wanted: &EventType| match event?.offset_of(wanted) {
            Some(offset) => Some((offset, None)),
            None => event?.view_as(wanted).map(|(view, offset)| (offset, Some(view.cast))),
        };
        let (offset, cast) =
            handler.info().event().map_or(Some((0, None)), path).expect("the event reaches the handler");
        assert!(event.is_none_or(|event| handler.state_missing_in(event).is_none()));
        Self {
            call: handler.whole_call(),
            marks: AtomicU32::new(marks::of(handler)),
            offset: u32::try_from(offset).expect("an event is smaller than 4 GiB"),
            rank: Rank::of(handler.info()),
            cast,
            // SAFETY: the list that the entry goes into keeps the handler alive.
            handler: unsafe { uncounted(handler) },
        }
    }

    /// # Safety
    ///
    /// The copy goes into a list that owns the handler.
    #[inline(always)]
    unsafe fn copy(&self) -> Self {
        // SAFETY: the list that the copy goes into keeps the handler alive.
        Self { marks: AtomicU32::new(self.marks()), handler: unsafe { uncounted(&self.handler) }, ..*self }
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
    pub fn cast(&self) -> Option<Cast> {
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

    /// Why the handler is not to start any more, if it has been unregistered or paused.
    #[inline]
    pub fn withdrawal(&self) -> Option<Skip> {
        match self.marks() & (marks::REMOVED | marks::PAUSED) {
            0 => None,
            marks::PAUSED => Some(Skip::Paused),
            _ => Some(Skip::Unregistered),
        }
    }

    /// Adds marks, also for the fires that are under way.
    pub(super) fn mark(&self, marks: Marks) {
        self.marks.fetch_or(marks, Relaxed);
    }

    /// Brings the mark `PAUSED` up to date with the handler. Only the editor writes marks.
    pub(super) fn refresh(&self) {
        self.marks.store(self.marks() & !marks::PAUSED | marks::when(self.handler.is_paused(), marks::PAUSED), Relaxed);
    }

    #[inline(always)]
    fn is_in_channel_beside(&self, other: &Self) -> bool {
        self.rank.leaves_channels_open(other.rank) && self.handler.names().channel != other.handler.names().channel
    }

    /// The order, leaving `before` and `after` aside.
    #[inline(always)]
    pub(super) fn compare(&self, other: &Self) -> Ordering {
        if self.rank.decides_against(other.rank) { self.rank.cmp(&other.rank) } else { self.compare_closely(other) }
    }

    #[inline(always)]
    pub(super) fn precedes(&self, other: &Self) -> bool {
        if self.rank.decides_against(other.rank) { self.rank < other.rank } else { self.compare_closely(other).is_lt() }
    }

    #[cold]
    fn compare_closely(&self, other: &Self) -> Ordering {
        if self.rank == other.rank || self.is_in_channel_beside(other) {
            return Place::compare(self.info(), other.info());
        }
        self.rank.cmp(&other.rank)
    }

    #[inline]
    pub(super) fn shares_place_with(&self, other: &Self) -> bool {
        self.rank.is_level_with(other.rank) && !self.is_in_channel_beside(other)
    }

    #[inline(always)]
    fn name_bit(&self) -> u64 {
        NameBits::bit((self.marks() >> marks::NAME_SHIFT).into())
    }

    #[inline]
    pub(super) fn has_to_follow(&self, other: &Self) -> bool {
        self.handler.names().has_to_follow(other.handler.names())
    }
}

/// What some handlers are called and refer to, with one bit standing for many names.
#[derive(Clone, Copy, Default)]
pub(super) struct NameBits {
    own: u64,
    pub referred: u64,
}

impl NameBits {
    #[inline(always)]
    fn bit(name: u64) -> u64 {
        1 << (name % 64)
    }

    fn of(entries: &[Entry]) -> Self {
        let constrained = entries.iter().filter(|entry| entry.has(marks::CONSTRAINED));
        Self {
            own: entries.iter().fold(0, |all, entry| all | entry.name_bit()),
            referred: constrained
                .flat_map(|entry| entry.handler.names().referred())
                .fold(0, |all, name| all | Self::bit(name)),
        }
    }

    #[inline]
    pub fn with(self, other: Self) -> Self {
        Self { own: self.own | other.own, referred: self.referred | other.referred }
    }

    /// `false` if the entry, which is one of these handlers, has no constraint and none of the others names it.
    #[inline(always)]
    pub fn may_concern(self, entry: &Entry) -> bool {
        entry.has(marks::CONSTRAINED) || self.referred & entry.name_bit() != 0
    }

    /// `false` if no `before` or `after` of either side names a handler of the other.
    #[inline]
    pub fn may_constrain(self, other: Self) -> bool {
        self.own & other.referred | other.own & self.referred != 0
    }
}

/// The handlers of a list, in chunks that it shares with its earlier versions. With a count for each entry instead, a
/// change to a long list takes ten times as long.
type Owners = SmallVec<[Arc<[Arc<Handler>]>; 1]>;

/// Owners of the handlers in `add`, and of those in `old` that are `kept`.
fn next_owners(old: &[Arc<[Arc<Handler>]>], kept: impl Fn(&Arc<Handler>) -> bool, add: &[&Arc<Handler>]) -> Owners {
    const CHUNK: usize = 64;
    let (mut owners, mut loose): (Owners, Vec<Arc<Handler>>) = (Owners::new(), add.iter().copied().cloned().collect());
    for chunk in old {
        if chunk.len() == CHUNK && chunk.iter().all(&kept) {
            owners.push(Arc::clone(chunk));
        } else {
            loose.extend(chunk.iter().filter(|handler| kept(handler)).cloned());
        }
    }
    owners.extend(loose.chunks(CHUNK).map(Arc::from));
    owners
}

/// Stands for the type of the list that all types without a route share. Its handlers take no event.
const NO_EVENT: Key = [0, u64::MAX];

/// The handlers without a target that one event type reaches, or those of one target. It is never empty.
// In this order, what a fire reads lies together.
#[repr(C)]
pub(crate) struct List {
    entries: Box<[Entry]>,
    /// That of the event type, or `NO_EVENT`.
    event: Key,
    pub(super) names: NameBits,
    /// The marks that any entry had when the list was made.
    pub(super) marks: Marks,
    /// That of `target`, one step nearer.
    target_value: Option<TargetValue>,
    pub(super) target: Option<Arc<TargetKey>>,
    owners: Owners,
    last_use: LoomEdge,
}

impl List {
    /// The list of `event` and `target` that has the handlers of `old`, without those in `remove` and with those in `add`.
    pub(super) fn new(
        event: Option<&EventType>,
        target: Option<&Arc<TargetKey>>,
        old: Option<&Self>,
        mut remove: Vec<*const Handler>,
        add: &[&Arc<Handler>],
    ) -> Option<Arc<Self>> {
        let key: Key = event.map_or(NO_EVENT, EventType::key);
        assert!(old.is_none_or(|old| old.event == key));
        remove.sort_unstable();
        let kept = |handler: &Arc<Handler>| remove.binary_search(&Arc::as_ptr(handler)).is_err();
        let owners: Owners = next_owners(old.map_or(&[], |old| &old.owners), kept, add);
        let old: &[Entry] = old.map_or(&[], Self::entries);
        let mut entries: Vec<Entry> = Vec::with_capacity((old.len() + add.len()).saturating_sub(remove.len()));
        // SAFETY: `owners`, which goes into the list too, has the handlers that are kept.
        entries.extend(old.iter().filter(|entry| kept(&entry.handler)).map(|entry| unsafe { entry.copy() }));
        // SAFETY: `owners` has the handlers that are added.
        entries.extend(add.iter().map(|handler| unsafe { Entry::new(handler, event) }));
        entries.sort_by(Entry::compare);
        let names = NameBits::of(&entries);
        if names.may_constrain(names) {
            let edges = order::edges_of_names(entries.iter().map(|entry| entry.handler.names()));
            let order: Vec<usize> = order::sort(entries.len(), edges).order;
            // SAFETY: the copies take the places of the entries, in the same list.
            entries = order.into_iter().map(|index| unsafe { entries[index].copy() }).collect();
        }
        let marks: Marks = entries.iter().map(Entry::marks).reduce(|all, marks| all | marks)?;
        let (event, target_value, target) = (key, target.map(|target| target.value().clone()), target.cloned());
        Some(Arc::new(Self {
            entries: entries.into(),
            event,
            names,
            marks,
            target_value,
            target,
            owners,
            last_use: LoomEdge::default(),
        }))
    }

    #[inline(always)]
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    #[inline(always)]
    pub fn is_for(&self, event: &EventType) -> bool {
        self.event == event.key()
    }

    pub fn is_for_same_event_as(&self, other: &Self) -> bool {
        self.event == other.event
    }

    /// Where the list's event lies inside `fired`.
    ///
    /// # Panics
    ///
    /// If it is neither that nor one of its ancestors.
    #[inline(never)]
    pub fn offset_in(&self, fired: &EventType) -> usize {
        let own = fired.lineage().find(|(event, _)| self.event == NO_EVENT || self.is_for(event));
        own.expect("a fire walks its own lists or an ancestor's").1
    }
}

impl OfTarget for List {
    #[inline(always)]
    fn is_of(&self, target: &TargetRef<'_>) -> bool {
        self.target_value.as_ref().is_some_and(|own| target.is(own))
    }

    #[cfg(event_loom)]
    fn last_use(&self) -> &LoomEdge {
        &self.last_use
    }
}

#[cfg(event_loom)]
impl Drop for List {
    fn drop(&mut self) {
        self.last_use.mark();
        self.entries.iter().for_each(|entry| entry.handler().last_use.mark());
    }
}
