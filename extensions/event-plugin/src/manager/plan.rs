//! The load order.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::base::metadata::Metadata;

/// The order of a set of plugins, by their indices. It depends on their metadata alone.
pub(crate) struct Plan {
    /// Each plugin with those that it waits for. Of the plugins that could go next, the first by name does.
    pub order: Vec<(usize, BTreeSet<usize>)>,
    /// The plugins that need themselves through others, with the chain. They are left out of the order.
    pub cycles: Vec<(usize, Vec<String>)>,
}

/// The shortest way from `from` to `to` of at least one step.
fn path(waits: &[BTreeSet<usize>], from: usize, to: usize) -> Option<Vec<usize>> {
    let (mut came_from, mut queue) = (BTreeMap::new(), VecDeque::from([from]));
    while let Some(current) = queue.pop_front() {
        if waits[current].contains(&to) {
            let mut path: Vec<usize> =
                std::iter::successors(Some(current), |step| came_from.get(step).copied()).collect();
            path.reverse();
            path.push(to);
            return Some(path);
        }
        for &next in waits[current].iter().filter(|&&next| next != from) {
            came_from.entry(next).or_insert_with(|| {
                queue.push_back(next);
                current
            });
        }
    }
    None
}

pub(crate) fn plan(plugins: &[&Metadata]) -> Plan {
    let by_name: BTreeMap<String, usize> =
        plugins.iter().enumerate().map(|(index, plugin)| (plugin.name.to_ascii_lowercase(), index)).collect();
    let find = |name: &String| by_name.get(&name.to_ascii_lowercase()).copied();
    let mut waits: Vec<BTreeSet<usize>> =
        plugins.iter().map(|plugin| plugin.dependencies.keys().filter_map(find).collect()).collect();
    let names = |path: Vec<usize>| path.into_iter().map(|index| plugins[index].name.clone()).collect();
    let cycles: Vec<(usize, Vec<String>)> =
        by_name.values().filter_map(|&index| Some((index, names(path(&waits, index, index)?)))).collect();
    let mut left: Vec<usize> =
        by_name.values().copied().filter(|index| cycles.iter().all(|(cyclic, _)| cyclic != index)).collect();
    waits.iter_mut().for_each(|waits| waits.retain(|index| left.contains(index)));

    // A soft edge is a wish: one that would close a cycle is left out.
    for &index in &left {
        let after = plugins[index].soft_dependencies.keys().filter_map(find).map(|other| (index, other));
        for (later, earlier) in
            after.chain(plugins[index].load_before.iter().filter_map(find).map(|other| (other, index)))
        {
            if later != earlier && left.contains(&earlier) && path(&waits, earlier, later).is_none() {
                waits[later].insert(earlier);
            }
        }
    }
    let mut order = Vec::new();
    while let Some(position) = left.iter().position(|&index| waits[index].iter().all(|other| !left.contains(other))) {
        let index = left.remove(position);
        order.push((index, std::mem::take(&mut waits[index])));
    }
    Plan { order, cycles }
}
