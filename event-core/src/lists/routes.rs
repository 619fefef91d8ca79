//! The readers' side of a bus: from an event to the lists that it reaches.

use super::list::List;
use crate::publish::{Published, Reading, Room, Table};
use crate::support::sync::atomic::Ordering::{Acquire, Release};
use crate::support::sync::atomic::{AtomicBool, AtomicUsize};
use crate::vocabulary::EventType;

/// The lists that one fire walks: those of one route, as they were at one moment.
pub(crate) type Lists<'a> = Reading<'a, List>;

/// Where those are kept, apart from the first.
pub(crate) type RoomForLists = Room<List>;

/// All that the fires of one event type reach: its own handlers, its ancestors', its traits' and those of every event.
#[repr(C)]
pub(crate) struct Route {
    /// Whether the lists have any entry, and any that is not `exact`.
    pub(super) has_handlers: AtomicBool,
    pub(super) has_handlers_for_descendants: AtomicBool,
    pub lists: Published<List>,
}

impl Route {
    pub(super) fn new(seed: u64) -> Self {
        let [has_handlers, has_handlers_for_descendants] = [false; 2].map(AtomicBool::new);
        Self { has_handlers, has_handlers_for_descendants, lists: Published::new(seed) }
    }

    #[inline(always)]
    pub fn has_handlers(&self, for_descendant: bool) -> bool {
        if for_descendant { &self.has_handlers_for_descendants } else { &self.has_handlers }.load(Acquire)
    }
}

/// An event needs a route of its own, and has none yet.
pub(crate) struct Unrouted;

pub(crate) struct FoundRoute<'a> {
    pub route: &'a Route,
    pub is_ancestors: bool,
    routes: &'a Routes,
    generation: usize,
}

impl FoundRoute<'_> {
    /// Whether it is still the event's route, so that what has been read from it meanwhile is right.
    pub fn still_holds(&self) -> bool {
        self.routes.generation.load(Acquire) == self.generation
    }
}

pub(crate) struct Routes {
    /// For each type that has had a handler, and for its ancestors. Traits have one too, which no fire takes.
    pub(super) by_type: Table<Route>,
    /// For all other types. Only handlers of every event are in it.
    pub(super) of_others: Route,
    /// What targets are hashed with.
    pub(super) seed: u64,
    /// Whether the bus has had a handler that takes a trait, or has `before` or `after`. From then on, an ancestor's
    /// route no longer does for an event that adds traits or targets.
    is_strict: AtomicBool,
    /// It goes up after each change that makes an event take another route, and before the two routes come to differ.
    generation: AtomicUsize,
}

impl Routes {
    pub fn new(seed: u64) -> Self {
        let (is_strict, generation) = (AtomicBool::new(false), AtomicUsize::new(0));
        Self { by_type: Table::new(), of_others: Route::new(seed), seed, is_strict, generation }
    }

    pub(super) fn add(&self, event: &EventType, route: Route) {
        self.by_type.insert(event.key(), route);
        self.generation.fetch_add(1, Release);
    }

    pub(super) fn become_strict(&self) {
        if !self.is_strict.swap(true, Release) {
            self.generation.fetch_add(1, Release);
        }
    }

    /// The route of `event`, unless it has to borrow an ancestor's. This is compiled into each fire.
    #[inline(always)]
    pub fn own(&self, event: &EventType) -> Option<&Route> {
        match self.by_type.get(event.key()) {
            // No batch holds a handler of every event, so it does not matter if the type is added just now.
            None if event.parent.is_none() && event.traits.is_empty() => Some(&self.of_others),
            found => found,
        }
    }

    /// The route of `event`, or else of its nearest ancestor that has one.
    pub fn find(&self, event: &EventType) -> Result<FoundRoute<'_>, Unrouted> {
        let generation: usize = self.generation.load(Acquire);
        let (route, is_ancestors) = self.nearest(event)?;
        Ok(FoundRoute { route, is_ancestors, routes: self, generation })
    }

    fn nearest(&self, fired: &EventType) -> Result<(&Route, bool), Unrouted> {
        for (steps, (event, _)) in fired.lineage().enumerate() {
            if let Some(route) = self.own(event) {
                return Ok((route, steps > 0));
            }
            if event.widens_its_parent() && self.is_strict.load(Acquire) {
                return Err(Unrouted);
            }
        }
        Ok((&self.of_others, true))
    }
}
