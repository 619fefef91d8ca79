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
    /// What is left of the two lists that come first, while ranks are all that there is to it. An empty one comes last.
    front: (&'a [Entry], &'a [Entry]),
    /// What is left of the other lists. Those before `first` are used up, and the rest are sorted by their first entries.
    rests: SmallVec<[&'a [Entry]; 1 + INLINE_TARGETS]>,
    first: usize,
    /// `None` if ranks are all that there is to it.
    exceptions: Option<Exceptions<'a>>,
}

/// What may keep the handler with the lowest rank from being the next.
struct Exceptions<'a> {
    /// Entries with these marks are not for this fire.
    unreached: Marks,
    /// Those of all the lists.
    names: NameBits,
    /// The handlers of the current place that have had their turns, and may still be met in a list.
    taken: SmallVec<[&'a Entry; 16]>,
}

/// Moves the first of `rests` to its place among the sorted ones after it, unless it is empty.
#[inline(always)]
fn sink(rests: &mut [&[Entry]]) {
    // An event may have thousands of targets, so the way may be too long to go step by step.
    if let [[own, ..], others @ ..] = rests
        && others.len() > 2 * INLINE_TARGETS
    {
        let place: usize = others.partition_point(|other| other[0].precedes(own));
        return rests[..=place].rotate_left(1);
    }
    let mut index: usize = 0;
    while let Some([[own, ..], [next, ..]]) = rests.get(index..index + 2)
        && next.precedes(own)
    {
        rests.swap(index, index + 1);
        index += 1;
    }
}

impl<'a> Merge<'a> {
    #[inline(always)]
    pub fn new() -> Self {
        Self { front: (&[], &[]), rests: SmallVec::new(), first: 0, exceptions: None }
    }

    /// Makes this the merge of the lists. `unreached` is `EXACT` if they are those of an ancestor of the fired event.
    #[inline(always)]
    pub fn start(&mut self, first: &'a List, others: &[&'a List], unreached: Marks) {
        match others {
            [other] if self.rests.is_empty() && goes_by_rank((first.names, first.marks), other, unreached) => {
                let (a, b) = (first.entries(), other.entries());
                self.front = if a[0].precedes(&b[0]) { (a, b) } else { (b, a) };
            }
            _ => self.start_with_any(first, others, unreached),
        }
    }

    #[inline(never)]
    fn start_with_any(&mut self, first: &'a List, others: &[&'a List], unreached: Marks) {
        let (mut names, mut marks, mut has_exceptions): (NameBits, Marks, bool) = Default::default();
        self.rests.clear();
        for list in [&first].into_iter().chain(others) {
            has_exceptions |= !goes_by_rank((names, marks), list, unreached);
            (names, marks) = (names.with(list.names), marks | list.marks);
            if let rest @ [_, ..] = from_first_reached(list.entries(), unreached) {
                self.rests.push(rest);
            }
        }
        self.rests.sort_unstable_by(|a, b| a[0].compare(&b[0]));
        let sorted = |index: usize| self.rests.get(index).copied().unwrap_or_default();
        (self.front, self.first) = if has_exceptions { Default::default() } else { ((sorted(0), sorted(1)), 2) };
        self.exceptions = has_exceptions.then(|| Exceptions { unreached, names, taken: SmallVec::new() });
    }

    /// The earliest list's entries, up to the first that another list comes before. There has to be one.
    #[inline(always)]
    fn next_run(&mut self) -> &'a [Entry] {
        let (earliest, second) = self.front;
        let before = |rival: &Entry| 1 + earliest[1..].iter().take_while(|entry| entry.precedes(rival)).count();
        let (run, rest) = earliest.split_at(second.first().map_or(earliest.len(), before));
        self.front = (second, rest);
        if self.first < self.rests.len() {
            self.refill_front();
        }
        run
    }

    #[inline(never)]
    fn refill_front(&mut self) {
        let rests: &mut [&[Entry]] = &mut self.rests[self.first..];
        if self.front.1.first().is_none_or(|second| rests[0][0].precedes(second)) {
            std::mem::swap(&mut self.front.1, &mut rests[0]);
            self.first += usize::from(rests[0].is_empty());
            sink(rests);
        }
    }

    #[inline(never)]
    fn next_entry(&mut self) -> Option<&'a Entry> {
        let exceptions: &mut Exceptions<'a> = self.exceptions.as_mut()?;
        loop {
            let rests: &mut [&[Entry]] = &mut self.rests[self.first..];
            let earliest: &Entry = &rests.first()?[0];
            if exceptions.taken.first().is_some_and(|taken| !taken.shares_place_with(earliest)) {
                exceptions.taken.clear();
            }
            let mut index: usize = 0;
            while exceptions.waits(&rests[index][0], index, rests) && !exceptions.is_passed(&rests[index][0]) {
                index += 1;
                if rests.get(index).is_none_or(|rest| !rest[0].shares_place_with(earliest)) {
                    return Some(exceptions.take_from_further_down(earliest, rests));
                }
            }
            let (head, rest) = (&rests[index][0], from_first_reached(&rests[index][1..], exceptions.unreached));
            // A list with constraints need not be in the order of its ranks, so its rest may also come before others.
            (0..index).rev().for_each(|earlier| rests.swap(earlier, earlier + 1));
            rests[0] = rest;
            sink(rests);
            self.first += usize::from(rest.is_empty());
            if !exceptions.is_passed(head) {
                exceptions.note_turn(head);
                return Some(head);
            }
        }
    }
}

/// Whether ranks alone merge `list` with lists that have these names and marks.
#[inline(always)]
fn goes_by_rank((names, marks): (NameBits, Marks), list: &List, unreached: Marks) -> bool {
    !names.may_constrain(list.names)
        & ((marks & list.marks & marks::OF_SEVERAL_TARGETS) | ((marks | list.marks) & unreached) == 0)
}

#[inline(always)]
fn from_first_reached(entries: &[Entry], unreached: Marks) -> &[Entry] {
    &entries[entries.iter().take_while(|entry| entry.has(unreached)).count()..]
}

impl<'a> Exceptions<'a> {
    #[inline(always)]
    fn is_passed(&self, entry: &Entry) -> bool {
        entry.has(self.unreached) || self.taken.iter().any(|taken| Arc::ptr_eq(taken.handler(), entry.handler()))
    }

    /// Whether a handler that has yet to run has to come before `entry`, which is in the earliest place that is left.
    /// The list at `own` need not be looked at, if `entry` is its first.
    #[inline(always)]
    fn waits(&self, entry: &Entry, own: usize, rests: &[&[Entry]]) -> bool {
        if !self.names.may_concern(entry) {
            return false;
        }
        for index in (0..rests.len()).filter(|index| *index != own) {
            for peer in peers(rests[index], entry) {
                if self.names.may_concern(peer) && entry.has_to_follow(peer) && !self.is_passed(peer) {
                    return true;
                }
            }
        }
        false
    }

    #[cold]
    fn take_from_further_down(&mut self, earliest: &'a Entry, rests: &[&'a [Entry]]) -> &'a Entry {
        let all = rests.iter().flat_map(|rest| peers(rest, earliest));
        let free = all.filter(|entry| !self.is_passed(entry) && !self.waits(entry, rests.len(), rests));
        let entry: &Entry = free.min_by(|a, b| a.compare(b)).unwrap_or(earliest);
        self.taken.push(entry);
        entry
    }

    /// Sees to it that a handler of several targets is passed over in their other lists.
    #[inline(always)]
    fn note_turn(&mut self, entry: &'a Entry) {
        if entry.has(marks::OF_SEVERAL_TARGETS) {
            // In lists that go by rank, the entries of one handler follow each other.
            if self.names.referred == 0 {
                self.taken.clear();
            }
            self.taken.push(entry);
        }
    }
}

/// The first entries of `rest`, as far as they are in the place of `entry`.
#[inline(always)]
fn peers<'a>(rest: &'a [Entry], entry: &Entry) -> impl Iterator<Item = &'a Entry> {
    rest.iter().take_while(move |peer| peer.shares_place_with(entry))
}

impl<'a> Iterator for Merge<'a> {
    type Item = &'a [Entry];

    #[inline(always)]
    fn next(&mut self) -> Option<&'a [Entry]> {
        if !self.front.0.is_empty() {
            return Some(self.next_run());
        }
        self.exceptions.as_ref()?;
        self.next_entry().map(slice::from_ref)
    }
}
