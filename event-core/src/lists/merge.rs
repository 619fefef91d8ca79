//! One order out of the lists that a fire reaches.
//!
//! Of the lists' first handlers, the earliest that `before` and `after` allow goes next. If they allow none, the earliest
//! handler that they do allow is taken from further down. There always is one, since no cycle is ever accepted.

use std::slice;
use std::sync::Arc;

use smallvec::SmallVec;

use super::list::{Entry, List, NameBits};
use super::marks::{self, Marks};
use crate::publish::INLINE_TARGETS;

/// Gives runs of entries that follow each other.
pub(crate) struct Merge<'a> {
    /// What is left of each list, by their first entries. The earliest is last, and none is empty.
    rests: SmallVec<[&'a [Entry]; 1 + INLINE_TARGETS]>,
    /// Entries with these marks are not for this fire.
    unreached: Marks,
    /// Whether ranks are all that there is to it.
    goes_by_rank: bool,
    /// Whether a handler may have to wait for one in another list.
    may_wait: bool,
    /// Whether some list may not be in the order of its ranks.
    has_constraints: bool,
    /// The handlers of the current place that have had their turns, and may still be met in a list.
    taken: SmallVec<[&'a Entry; 16]>,
}

impl<'a> Merge<'a> {
    #[inline(always)]
    pub fn new() -> Self {
        Self {
            rests: SmallVec::new(),
            unreached: 0,
            goes_by_rank: true,
            may_wait: false,
            has_constraints: false,
            taken: SmallVec::new(),
        }
    }

    /// `unreached` is `EXACT` if the lists are those of an ancestor of the fired event.
    #[inline]
    pub fn start(&mut self, lists: impl Iterator<Item = &'a List>, unreached: Marks) {
        let (mut names, mut marks): (NameBits, Marks) = Default::default();
        self.unreached = unreached;
        for list in lists {
            self.may_wait |= names.may_constrain(list.names);
            self.goes_by_rank &= !self.may_wait && marks & list.marks & marks::OF_SEVERAL_TARGETS == 0;
            (names, marks) = (names.with(list.names), marks | list.marks);
            self.put_back(list.entries());
        }
        self.goes_by_rank &= marks & unreached == 0;
        self.has_constraints = marks & marks::CONSTRAINED != 0;
    }

    #[inline(always)]
    fn put_back(&mut self, mut rest: &'a [Entry]) {
        while let [first, others @ ..] = rest {
            if !first.has(self.unreached) {
                self.rests.push(rest);
                let rests: &mut [&[Entry]] = &mut self.rests;
                let mut index: usize = rests.len() - 1;
                while index > 0 && rests[index - 1][0].compare(first).is_lt() {
                    rests.swap(index - 1, index);
                    index -= 1;
                }
                return;
            }
            rest = others;
        }
    }

    /// The earliest list's entries, up to the first that another list comes before.
    #[inline(always)]
    fn next_run(&mut self) -> Option<&'a [Entry]> {
        let rest: &[Entry] = self.rests.pop()?;
        let Some([rival, ..]) = self.rests.last() else { return Some(rest) };
        let (run, rest) = rest.split_at(1 + rest[1..].iter().take_while(|entry| entry.compare(rival).is_lt()).count());
        self.put_back(rest);
        Some(run)
    }

    #[inline(never)]
    fn next_entry(&mut self) -> Option<&'a Entry> {
        loop {
            let earliest: &Entry = &self.rests.last()?[0];
            if self.taken.first().is_some_and(|taken| !taken.shares_place_with(earliest)) {
                self.taken.clear();
            }
            let heads = self.rests.iter().enumerate().rev().map(|(index, rest)| (index, &rest[0]));
            let mut heads = heads.take_while(|(_, head)| head.shares_place_with(earliest));
            let Some((index, head)) = heads.find(|(_, head)| self.is_passed(head) || !self.waits(head)) else {
                let free = self.peers(earliest).filter(|entry| !self.waits(entry)).min_by(|a, b| a.compare(b));
                let entry: &Entry = free.unwrap_or(earliest);
                self.taken.push(entry);
                return Some(entry);
            };
            let rest: &[Entry] = self.rests.remove(index);
            self.put_back(&rest[1..]);
            if !self.is_passed(head) {
                // In lists that go by rank, the entries of one handler follow each other.
                if !self.has_constraints {
                    self.taken.clear();
                }
                // One that has lost this target may still have another.
                if head.marks() & (marks::OF_SEVERAL_TARGETS | marks::REMOVED) == marks::OF_SEVERAL_TARGETS {
                    self.taken.push(head);
                }
                return Some(head);
            }
        }
    }

    fn is_passed(&self, entry: &Entry) -> bool {
        entry.has(self.unreached) || self.taken.iter().any(|taken| Arc::ptr_eq(taken.handler(), entry.handler()))
    }

    /// The entries in the place of `entry` that have yet to run. No list has any of an earlier place left.
    fn peers(&self, entry: &'a Entry) -> impl Iterator<Item = &'a Entry> {
        let all =
            self.rests.iter().flat_map(move |rest| rest.iter().take_while(move |peer| peer.shares_place_with(entry)));
        all.filter(|peer| !self.is_passed(peer))
    }

    fn waits(&self, entry: &'a Entry) -> bool {
        self.may_wait && self.peers(entry).any(|peer| entry.has_to_follow(peer))
    }
}

impl<'a> Iterator for Merge<'a> {
    type Item = &'a [Entry];

    #[inline]
    fn next(&mut self) -> Option<&'a [Entry]> {
        if self.goes_by_rank { self.next_run() } else { self.next_entry().map(slice::from_ref) }
    }
}
