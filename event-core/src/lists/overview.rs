//! The running order, for those who ask without firing.

use std::collections::HashMap;
use std::sync::Arc;

use super::list::{Entry, List};
use super::marks;
use super::merge::Merge;
use super::order::{self, Edge};
use crate::vocabulary::{EventType, HandlerInfo};

/// What a fire of `event` runs if it reaches these lists.
fn merged<'a>(event: &EventType, lists: &[&'a List]) -> Vec<&'a Entry> {
    let mut merge: Merge<'a> = Merge::new();
    if let [first, others @ ..] = lists {
        merge.start(first, others, marks::when(!first.is_for(event), marks::EXACT));
    }
    merge.flatten().collect()
}

pub(crate) fn handlers_of_fire<'a>(event: &EventType, lists: impl Iterator<Item = &'a List>) -> Vec<HandlerInfo> {
    merged(event, &lists.collect::<Vec<_>>()).into_iter().map(|entry| entry.info().clone()).collect()
}

/// The handlers of all `lists` of a route, in an order that agrees with every fire of `event` as far as one order can.
pub(crate) fn handlers_of_type(event: &EventType, lists: &[Arc<List>]) -> Vec<HandlerInfo> {
    let (main, of_targets): (Vec<&List>, Vec<&List>) =
        lists.iter().map(|list| &**list).partition(|list| list.target.is_none());
    let mut counts: HashMap<&EventType, usize> = HashMap::new();
    for target in of_targets.iter().filter_map(|list| list.target.as_ref()) {
        *counts.entry(target.target_type()).or_default() += 1;
    }
    let fit_in_one_fire = |most: usize| counts.iter().all(|(ty, count)| most.min(*count) <= event.capacity_for(ty));
    if of_targets.len() < 2 || fit_in_one_fire(usize::MAX) {
        return handlers_of_fire(event, lists.iter().map(|list| &**list));
    }
    // No fire reaches them all. So this keeps to the order of each fire that has one of the targets.
    let fire = |list| merged(event, &[&main[..], &[list]].concat());
    let fires: Vec<Vec<&Entry>> = of_targets.into_iter().map(fire).collect();
    let mut all: Vec<&Entry> =
        lists.iter().flat_map(|list| list.entries()).filter(|entry| entry.info().takes(event)).collect();
    all.sort_by(|a, b| a.compare(b));
    all.dedup_by_key(|entry| entry.info().address());
    let index: HashMap<usize, usize> =
        all.iter().enumerate().map(|(index, entry)| (entry.info().address(), index)).collect();
    let pairs = fires.iter().flat_map(|fire| fire.windows(2));
    let mut edges: Vec<Edge> =
        pairs.map(|pair| (index[&pair[0].info().address()], index[&pair[1].info().address()])).collect();
    if fit_in_one_fire(2) {
        edges.extend(order::edges_of_names(all.iter().map(|entry| entry.handler().names())));
    }
    order::sort(all.len(), edges).order.into_iter().map(|index| all[index].info().clone()).collect()
}
