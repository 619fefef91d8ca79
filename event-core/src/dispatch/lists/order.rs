//! The running order.

use std::cmp::{Ordering, Reverse};
use std::collections::{BinaryHeap, HashMap};
use std::fmt;

use crate::support::Escaped;
use crate::vocabulary::{EventType, HandlerInfo, Priority};

/// Why handlers cannot be put in a list.
#[derive(Debug)]
pub enum Refusal {
    /// Each of these must run before the next, and the last before the first.
    Cycle(Vec<HandlerInfo>),
    /// A constraint puts the one first, and channel or priority the other.
    Contradiction(HandlerInfo, HandlerInfo),
    /// The first would have to wait for the second, and that for it, unless a target's handlers reordered the event's.
    Reordering(HandlerInfo, HandlerInfo),
    /// The list of this event would be too long.
    TooMany(Option<&'static EventType>),
}

/// A handler's place in the order, up to ties. The fields compare in this order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Place<'a> {
    sees_outcome: bool,
    monitor: bool,
    channel: Option<(usize, &'a str)>,
    concurrent: bool,
    priority: Priority,
}

impl<'a> Place<'a> {
    /// The place of `handler`.
    pub fn of(handler: &'a HandlerInfo) -> Self {
        let details = handler.details();
        Self {
            sees_outcome: handler.signature().sees_outcome,
            monitor: handler.priority() == Priority::Monitor,
            channel: details.stage.as_ref().map(|stage| (stage.depth, stage.name.as_str())),
            concurrent: details.options.concurrent,
            priority: handler.priority(),
        }
    }
}

impl fmt::Display for Place<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.sees_outcome {
            return f.write_str("a handler of the outcome");
        }
        write!(f, "{}{}", if self.concurrent { "concurrent " } else { "" }, self.priority)?;
        self.channel.map_or(Ok(()), |(_, name)| write!(f, " in channel `{}`", Escaped(name)))
    }
}

/// The order, leaving `before` and `after` aside.
pub(crate) fn compare(a: &HandlerInfo, b: &HandlerInfo) -> Ordering {
    Place::of(a).cmp(&Place::of(b)).then_with(|| a.details().sequence.cmp(&b.details().sequence))
}

/// Applies `before` and `after` to handlers sorted by [`compare`], and returns their indices in running order. Of
/// those that wait for no other, the one registered first goes next.
pub(crate) fn constrain(sorted: &[&HandlerInfo]) -> Result<Vec<usize>, Refusal> {
    let edges = edges(sorted)?;
    let mut waits = vec![0_usize; sorted.len()];
    edges.iter().for_each(|&(_, later)| waits[later] += 1);
    let mut order = Vec::with_capacity(sorted.len());
    // Handlers that the scan has passed, and that no longer wait.
    let mut released = BinaryHeap::new();
    for scanned in 0..sorted.len() {
        released.extend((waits[scanned] == 0).then_some(Reverse(scanned)));
        while let Some(Reverse(next)) = released.pop() {
            order.push(next);
            let from = edges.partition_point(|&(earlier, _)| earlier < next);
            for &(_, later) in edges[from..].iter().take_while(|&&(earlier, _)| earlier == next) {
                waits[later] -= 1;
                released.extend((waits[later] == 0 && later <= scanned).then_some(Reverse(later)));
            }
        }
    }
    if order.len() == sorted.len() {
        return Ok(order);
    }
    Err(Refusal::Cycle(cycle(&edges, &waits).into_iter().map(|index| sorted[index].clone()).collect()))
}

/// `false` if no event reaches both handlers.
pub fn may_share_a_fire(a: &HandlerInfo, b: &HandlerInfo) -> bool {
    let (Some(first), Some(second)) = (a.event(), b.event()) else { return true };
    first.is_trait() || second.is_trait() || a.takes(second) || b.takes(first)
}

/// Whether `before` or `after` makes `handler` wait for `other`.
pub(super) fn waits_for(handler: &HandlerInfo, other: &HandlerInfo) -> bool {
    handler.after().any(|name| name == other.name()) || other.before().any(|name| name == handler.name())
}

/// The sorted pairs (earlier, later) that constraints ask for among handlers of one place.
fn edges(sorted: &[&HandlerInfo]) -> Result<Vec<(usize, usize)>, Refusal> {
    // For each name, who refers to it, and whether with `before`.
    let mut references: HashMap<&str, Vec<(usize, bool)>> = HashMap::new();
    for (index, handler) in sorted.iter().enumerate() {
        for (name, before) in handler.before().map(|name| (name, true)).chain(handler.after().map(|name| (name, false)))
        {
            references.entry(name).or_default().push((index, before));
        }
    }
    let mut edges = Vec::new();
    for (target, handler) in sorted.iter().enumerate() {
        for &(source, before) in references.get(handler.name()).into_iter().flatten() {
            let (earlier, later) = if before { (source, target) } else { (target, source) };
            let (first, second) = (sorted[earlier], sorted[later]);
            match Place::of(first).cmp(&Place::of(second)) {
                // The list of a target holds handlers of any event.
                _ if !may_share_a_fire(first, second) => {}
                Ordering::Less => {}
                Ordering::Equal => edges.push((earlier, later)),
                Ordering::Greater => {
                    return Err(Refusal::Contradiction(first.clone(), second.clone()));
                }
            }
        }
    }
    edges.sort_unstable();
    Ok(edges)
}

/// A cycle among the handlers that still wait. Each of them waits for another, so going backwards must repeat.
fn cycle(edges: &[(usize, usize)], waits: &[usize]) -> Vec<usize> {
    let waits_for: HashMap<usize, usize> =
        edges.iter().filter(|&&(earlier, _)| waits[earlier] > 0).map(|&(earlier, later)| (later, earlier)).collect();
    let back = |index: &usize| waits_for.get(index).copied();
    let start = waits.iter().position(|&count| count > 0);
    let inside = std::iter::successors(start, back).nth(waits.len());
    let mut cycle: Vec<usize> = inside.into_iter().collect();
    cycle.extend(std::iter::successors(inside, back).skip(1).take_while(|&index| Some(index) != inside));
    cycle.reverse();
    let first = (0..cycle.len()).min_by_key(|&position| cycle[position]).unwrap_or(0);
    cycle.rotate_left(first);
    cycle
}
