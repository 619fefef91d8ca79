//! Whether `before` and `after` can hold in every fire.
//!
//! The answer depends only on which handlers there are, and taking some away never makes it worse. So what was accepted
//! holds for good, and only what is added has to be checked.
//!
//! Subscriptions that differ only in the value of their target are of one *kind*. The search goes over kinds first, and
//! looks at their members only where the kinds form a cycle. So its cost does not grow with the number of targets.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use super::list::Subscription;
use super::order::{self, Edge, Sorted};
use crate::handler::{Names, Place, TargetKey};
use crate::vocabulary::{EventType, HandlerInfo};

/// Why handlers cannot be added.
#[derive(Debug)]
pub enum Refusal {
    /// Each of these must run before the next, and the last before the first.
    Cycle(Vec<HandlerInfo>),
    /// A constraint puts the one first, and channel or priority the other.
    Contradiction(HandlerInfo, HandlerInfo),
    /// The handlers of different targets would put these two, which have no target, in opposite orders.
    Reordering(HandlerInfo, HandlerInfo),
    /// This handler of a trait takes a state of this name, which this event of that trait does not lend.
    WrongState(HandlerInfo, &'static str, &'static EventType),
    /// A list of this event would be too long.
    TooMany(Option<&'static EventType>),
}

/// What a subscription has to do with a name.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Relation {
    IsCalled,
    RunsBefore,
    RunsAfter,
}

/// A relation to a name, and then the subscription's kind, its target's number and its handler's address.
type Key = (Relation, u64, u64, u64, usize);

fn kind(subscription: &Subscription) -> u64 {
    subscription.handler.names().kind ^ subscription.target.as_ref().map_or(0, |target| target.target_type().key()[0])
}

fn place(subscription: &Subscription) -> Place<'_> {
    Place::of(subscription.handler.info())
}

fn keys(subscription: &Subscription) -> impl Iterator<Item = Key> {
    let names: &Names = subscription.handler.names();
    let (kind, target, address) =
        (kind(subscription), subscription.target_number(), Arc::as_ptr(&subscription.handler).addr());
    (std::iter::once((Relation::IsCalled, names.own)))
        .chain(names.before.iter().map(|name| (Relation::RunsBefore, *name)))
        .chain(names.after.iter().map(|name| (Relation::RunsAfter, *name)))
        .map(move |(relation, name)| (relation, name, kind, target, address))
}

/// Every subscription of a bus, by the names that it has to do with.
#[derive(Default)]
pub(super) struct Constraints(BTreeMap<Key, Subscription>);

impl Constraints {
    /// Adds or removes subscriptions.
    pub fn set(&mut self, subscriptions: &[Subscription], are_present: bool) {
        for (key, subscription) in subscriptions.iter().flat_map(|one| keys(one).map(move |key| (key, one))) {
            if are_present {
                self.0.insert(key, subscription.clone())
            } else {
                self.0.remove(&key)
            };
        }
    }

    /// Those that have `before` or `after`, some of them more than once.
    pub fn constrained(&self) -> impl Iterator<Item = &Subscription> {
        self.0.range((Relation::RunsBefore, 0, 0, 0, 0)..).map(|(_, subscription)| subscription)
    }

    /// Checks the fires of `event`, as far as they have to do with `new`. Those are present, and `event` reaches them.
    pub fn check(&self, event: &EventType, new: &[&Subscription]) -> Result<(), Refusal> {
        if self.constrained().next().is_none() {
            return Ok(());
        }
        let search = Search { all: &self.0, event };
        new.iter().try_for_each(|subscription| search.check_places(subscription))?;
        let suspects: HashSet<u64> = search.kinds_near_cycles(new);
        let mut suspected = new.iter().filter(|subscription| suspects.contains(&kind(subscription)));
        suspected
            .find_map(|start| search.cycle_through(start, &suspects))
            .map_or(Ok(()), |cycle| Err(search.refuse(cycle)))
    }
}

/// Targets that one fire has together, leaving out those of which it can have any number.
type Together<'a> = Vec<&'a TargetKey>;

struct Search<'a> {
    all: &'a BTreeMap<Key, Subscription>,
    event: &'a EventType,
}

impl<'a> Search<'a> {
    /// One member of each kind that has this relation to the name.
    fn kinds(&self, relation: Relation, name: u64) -> impl Iterator<Item = &'a Subscription> {
        let from = move |kind: u64| self.all.range((relation, name, kind, 0, 0)..=(relation, name, !0, !0, !0)).next();
        let members = std::iter::successors(from(0), move |(key, _)| from(key.2.checked_add(1)?));
        members.map(|(_, member)| member).filter(|member| member.is_reached_by(self.event))
    }

    /// One member of each kind that has to run after `subscription`, or with `RunsAfter` before it.
    fn neighbours(&self, subscription: &'a Subscription, relation: Relation) -> impl Iterator<Item = &'a Subscription> {
        let names: &Names = subscription.handler.names();
        let (named, opposite) = match relation {
            Relation::RunsAfter => (&names.after, Relation::RunsBefore),
            _ => (&names.before, Relation::RunsAfter),
        };
        named.iter().flat_map(|name| self.kinds(Relation::IsCalled, *name)).chain(self.kinds(opposite, names.own))
    }

    /// The same, in its own place only.
    fn peers(&self, subscription: &'a Subscription, relation: Relation) -> impl Iterator<Item = &'a Subscription> {
        self.neighbours(subscription, relation).filter(|other| place(other) == place(subscription))
    }

    /// How many more targets of this one's type a fire can have. A trait's events are not all known, and have one at least.
    fn room(&self, targets: &Together<'_>, target: &TargetKey) -> usize {
        if self.event.is_trait() {
            return usize::from(targets.is_empty());
        }
        let taken: usize = targets.iter().filter(|other| other.target_type() == target.target_type()).count();
        self.event.capacity_for(target.target_type()) - taken
    }

    /// The targets of a fire that has `targets` and also reaches `member`, if there can be one.
    fn joined(&self, targets: &Together<'a>, member: &'a Subscription) -> Option<Together<'a>> {
        let mut targets: Together<'a> = targets.clone();
        let is_new = |target: &&TargetKey| targets.iter().all(|other| other.number() != target.number());
        match member.target.as_deref().filter(is_new).map(|target| (target, self.room(&targets, target))) {
            Some((_, 0)) => return None,
            Some((target, room)) if room < usize::MAX => targets.push(target),
            _ => {}
        }
        targets.sort_by_key(|target| target.number());
        Some(targets)
    }

    /// The members of the kind of `sample` that a fire with `targets` may reach.
    fn members(
        &self,
        sample: &Subscription,
        targets: &Together<'_>,
    ) -> impl Iterator<Item = &'a Subscription> + use<'a> {
        let numbers: Vec<[u64; 2]> = match &sample.target {
            Some(target) if self.room(targets, target) == 0 => {
                targets.iter().map(|other| [other.number(); 2]).collect()
            }
            _ => vec![[0, !0]],
        };
        let (all, name, kind) = (self.all, sample.handler.names().own, kind(sample));
        let key = move |target: u64, address: usize| (Relation::IsCalled, name, kind, target, address);
        numbers
            .into_iter()
            .flat_map(move |[first, last]| all.range(key(first, 0)..=key(last, !0)))
            .map(|(_, member)| member)
    }

    fn check_places(&self, subscription: &'a Subscription) -> Result<(), Refusal> {
        let targets: Together<'a> = self.joined(&Vec::new(), subscription).unwrap_or_default();
        let met = |sample: &Subscription| Some(self.members(sample, &targets).next()?.handler.info().clone());
        let own: HandlerInfo = subscription.handler.info().clone();
        let later = self.neighbours(subscription, Relation::RunsBefore);
        if let Some(other) = later.filter(|other| place(other) < place(subscription)).find_map(met) {
            return Err(Refusal::Contradiction(own, other));
        }
        let earlier = self.neighbours(subscription, Relation::RunsAfter);
        let other: Option<HandlerInfo> = earlier.filter(|other| place(other) > place(subscription)).find_map(met);
        other.map_or(Ok(()), |other| Err(Refusal::Contradiction(other, own)))
    }

    /// The kinds that follow one of `new`, and lie on a cycle of kinds or behind one.
    fn kinds_near_cycles(&self, new: &[&'a Subscription]) -> HashSet<u64> {
        let (mut samples, mut indices): (Vec<&Subscription>, HashMap<u64, usize>) = Default::default();
        let mut index_of = |sample: &'a Subscription, samples: &mut Vec<&'a Subscription>| {
            let index: usize = *indices.entry(kind(sample)).or_insert(samples.len());
            samples.extend((index == samples.len()).then_some(sample));
            index
        };
        for start in new.iter().filter(|start| self.peers(start, Relation::RunsAfter).next().is_some()) {
            index_of(start, &mut samples);
        }
        let (mut edges, mut index): (Vec<Edge>, usize) = (Vec::new(), 0);
        while let Some(&sample) = samples.get(index) {
            edges.extend(self.peers(sample, Relation::RunsBefore).map(|later| (index, index_of(later, &mut samples))));
            index += 1;
        }
        let Sorted { order, unhindered } = order::sort(samples.len(), edges);
        order[unhindered..].iter().map(|index| kind(samples[*index])).collect()
    }

    /// A shortest cycle in which each stretch between two handlers without a target can be part of one fire.
    fn cycle_through(&self, start: &'a Subscription, suspects: &HashSet<u64>) -> Option<Vec<&'a Subscription>> {
        // Each is a subscription, the targets of the stretch that ends in it, and the index of the step before.
        let mut steps: Vec<(&Subscription, Together<'a>, Option<usize>)> =
            vec![(start, self.joined(&Vec::new(), start)?, None)];
        let mut seen: HashSet<(*const Subscription, Vec<u64>)> = HashSet::new();
        let mut index: usize = 0;
        while let Some((last, targets, _)) = steps.get(index).cloned() {
            for sample in self.peers(last, Relation::RunsBefore).filter(|sample| suspects.contains(&kind(sample))) {
                if kind(sample) == kind(start) && self.joined(&targets, start).is_some() {
                    let backwards = std::iter::successors(Some(index), |step| steps[*step].2);
                    return Some(backwards.map(|step| steps[step].0).collect::<Vec<_>>().into_iter().rev().collect());
                }
                for member in self.members(sample, &targets) {
                    let stretch = if member.target.is_some() { self.joined(&targets, member)? } else { Vec::new() };
                    if seen.insert((member, stretch.iter().map(|target| target.number()).collect())) {
                        steps.push((member, stretch, Some(index)));
                    }
                }
            }
            index += 1;
        }
        None
    }

    fn refuse(&self, mut cycle: Vec<&'a Subscription>) -> Refusal {
        let info = |member: &&Subscription| member.handler.info().clone();
        let earliest =
            (0..cycle.len()).min_by(|a, b| Place::compare(cycle[*a].handler.info(), cycle[*b].handler.info()));
        cycle.rotate_left(earliest.unwrap_or(0));
        let is_one_fire: bool =
            cycle.iter().try_fold(Vec::new(), |targets, member| self.joined(&targets, member)).is_some();
        let mut without_target = cycle.iter().filter(|member| member.target.is_none()).map(info);
        match (without_target.next(), without_target.next()) {
            (Some(first), Some(second)) if !is_one_fire => Refusal::Reordering(first, second),
            _ => Refusal::Cycle(cycle.iter().map(info).collect()),
        }
    }
}
