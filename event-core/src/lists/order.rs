//! Sorting things of which some have to come before others.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

use crate::handler::Names;

/// Says that the first has to come before the second. An index past the items is a junction, which only joins edges.
pub(super) type Edge = (usize, usize);

/// The edges that `before` and `after` ask for. They go through a junction for each name, so that many handlers of one
/// name and many that refer to it do not make an edge for each pair.
pub(super) fn edges_of_names<'a>(handlers: impl ExactSizeIterator<Item = &'a Names> + Clone) -> Vec<Edge> {
    let (count, mut edges): (usize, Vec<Edge>) = (handlers.len(), Vec::new());
    // This junction comes before the handlers of the name, and the next one after them.
    let mut junctions: HashMap<u64, usize> = HashMap::new();
    for (index, names) in handlers.clone().enumerate() {
        let mut junction = |name: &u64| {
            let unused: usize = count + 2 * junctions.len();
            *junctions.entry(*name).or_insert(unused)
        };
        edges.extend(names.before.iter().map(|name| (index, junction(name))));
        edges.extend(names.after.iter().map(|name| (junction(name) + 1, index)));
    }
    for (index, names) in handlers.enumerate() {
        if let Some(&junction) = junctions.get(&names.own) {
            edges.extend([(junction, index), (index, junction + 1)]);
        }
    }
    edges
}

pub(super) struct Sorted {
    pub order: Vec<usize>,
    /// How many items came before the first that a cycle held up.
    pub unhindered: usize,
}

/// Sorts the items `0..count`. Of those that wait for no other, the lowest goes next. If all wait, the lowest does.
pub(super) fn sort(count: usize, mut edges: Vec<Edge>) -> Sorted {
    edges.sort_unstable();
    let nodes: usize = edges.iter().map(|&(earlier, later)| earlier.max(later) + 1).fold(count, usize::max);
    let (mut waits, mut is_done): (Vec<usize>, Vec<bool>) = (vec![0; nodes], vec![false; nodes]);
    edges.iter().for_each(|&(_, later)| waits[later] += 1);
    // Junctions are passed as soon as they can be.
    let urgency = |node: usize| Reverse((node < count, node));
    let mut ready: BinaryHeap<_> = (0..nodes).filter(|node| waits[*node] == 0).map(urgency).collect();
    let (mut sorted, mut lowest) = (Sorted { order: Vec::with_capacity(count), unhindered: count }, 0..count);
    while sorted.order.len() < count {
        let next: usize = if let Some(Reverse((_, next))) = ready.pop() {
            next
        } else {
            sorted.unhindered = sorted.unhindered.min(sorted.order.len());
            lowest.find(|item| !is_done[*item]).expect("some item is left")
        };
        is_done[next] = true;
        sorted.order.extend((next < count).then_some(next));
        let first: usize = edges.partition_point(|&(earlier, _)| earlier < next);
        for &(_, later) in edges[first..].iter().take_while(|&&(earlier, _)| earlier == next) {
            waits[later] -= 1;
            if waits[later] == 0 && !is_done[later] {
                ready.push(urgency(later));
            }
        }
    }
    sorted
}
