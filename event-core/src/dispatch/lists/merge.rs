//! One order out of an event's list and the lists of its targets, without an allocation.
//!
//! Each list keeps its own order. Of their first handlers, the earliest that `before` and `after` allow goes next.

use super::list::{Entry, List};
use super::marks;
use super::order::{self, Place};
use crate::vocabulary::{EventType, HandlerInfo, MAX_TARGETS};

pub(crate) struct Merge<'a> {
    fired: &'a EventType,
    /// What is left of each list, starting at an entry that the fire reaches. The event's own is the first.
    rests: [&'a [Entry]; 1 + MAX_TARGETS],
    lists: usize,
    /// Where the event of the first list lies inside the fired one, if that is an ancestor.
    inherited_at: Option<usize>,
    is_constrained: bool,
    /// A handler that had to go although it waits for another, as the lists' own orders leave no other way.
    pub forced: Option<(&'a HandlerInfo, &'a HandlerInfo)>,
}

fn info(entry: &Entry) -> &HandlerInfo {
    entry.handler().info()
}

impl<'a> Merge<'a> {
    #[inline]
    pub fn new(fired: &'a EventType, list: Option<&'a List>, inherited_at: Option<usize>) -> Self {
        let mut rests: [&[Entry]; 1 + MAX_TARGETS] = [&[]; _];
        rests[0] = list.map_or(&[], |list| &list.entries);
        let is_constrained: bool = list.is_some_and(|list| list.constrained > 0);
        let mut merge = Self { fired, rests, lists: 1, inherited_at, is_constrained, forced: None };
        merge.pass_unreached(0);
        merge
    }

    #[inline]
    pub fn add_target(&mut self, list: &'a List) {
        self.rests[self.lists] = &list.entries;
        self.is_constrained |= list.constrained > 0;
        self.pass_unreached(self.lists);
        self.lists += 1;
    }

    #[inline]
    fn reaches(&self, list: usize, entry: &Entry) -> bool {
        if list == 0 { self.inherited_at.is_none() || !entry.has(marks::EXACT) } else { info(entry).takes(self.fired) }
    }

    #[inline]
    fn pass_unreached(&mut self, list: usize) {
        while let [first, rest @ ..] = self.rests[list]
            && !self.reaches(list, first)
        {
            self.rests[list] = rest;
        }
    }

    /// The list whose first handler is the earliest among those that `allowed` lets through.
    #[inline]
    fn earliest(&self, allowed: impl Fn(usize) -> bool) -> Option<usize> {
        let candidates = (0..self.lists).filter(|&list| !self.rests[list].is_empty() && allowed(list));
        candidates.min_by(|&a, &b| order::compare(info(&self.rests[a][0]), info(&self.rests[b][0])))
    }

    /// A handler in another list that the first of this one has to wait for.
    fn obstacle(&self, list: usize) -> Option<&'a HandlerInfo> {
        let (handler, place) = (info(&self.rests[list][0]), Place::of(info(&self.rests[list][0])));
        (0..self.lists).filter(|&other| other != list).find_map(|other| {
            let peers = self.rests[other].iter().take_while(|entry| Place::of(info(entry)) <= place);
            let mut reached = peers.filter(|entry| self.reaches(other, entry)).map(info);
            reached.find(|peer| Place::of(peer) < place || order::waits_for(handler, peer))
        })
    }

    #[inline(never)]
    fn choose_constrained(&mut self) -> Option<usize> {
        self.earliest(|list| self.obstacle(list).is_none()).or_else(|| {
            let list: usize = self.earliest(|_| true)?;
            self.forced = self.obstacle(list).map(|other| (info(&self.rests[list][0]), other));
            Some(list)
        })
    }
}

impl<'a> Iterator for Merge<'a> {
    /// An entry, and the offset in the fired event to which its own offset is added.
    type Item = (&'a Entry, usize);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let list: usize = match (self.lists, self.is_constrained) {
            (1, _) => 0,
            (_, false) => self.earliest(|_| true)?,
            (_, true) => self.choose_constrained()?,
        };
        let entry: &Entry = self.rests[list].split_off_first()?;
        self.pass_unreached(list);
        let offset: Option<usize> = match list {
            _ if entry.has(marks::OF_TRAIT) => None,
            0 => self.inherited_at,
            _ => self.fired.lineage().find(|(event, _)| Some(*event) == info(entry).event()).map(|(_, offset)| offset),
        };
        Some((entry, offset.unwrap_or(0)))
    }
}
