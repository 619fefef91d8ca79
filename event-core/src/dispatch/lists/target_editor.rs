//! What a change does to the lists of targets.

use std::collections::HashMap;
use std::sync::Arc;

use super::bake::Edit;
use super::list::{Entry, List};
use super::merge::Merge;
use super::order::{self, Refusal};
use super::target_index::TargetIndex;
use crate::handler::TargetValue;
use crate::vocabulary::{EventType, HandlerInfo};

/// The edits of a change, by the hash of their target.
#[derive(Default)]
pub(super) struct TargetEdits<'a>(HashMap<u64, Vec<(&'a TargetValue, Edit<'a>)>>);

/// The next version of one target's list.
pub(super) struct NextList<'a> {
    pub hash: u64,
    pub target: &'a TargetValue,
    pub old: Option<Arc<List>>,
    pub new: Option<Arc<List>>,
}

impl<'a> TargetEdits<'a> {
    pub fn of(&mut self, index: &TargetIndex, target: &'a TargetValue) -> &mut Edit<'a> {
        let edits = self.0.entry(index.hash(target.borrow())).or_default();
        let place: usize = edits.iter().position(|(other, _)| *other == target).unwrap_or_else(|| {
            edits.push((target, Edit::default()));
            edits.len() - 1
        });
        &mut edits[place].1
    }

    pub fn bake(self, index: &TargetIndex) -> Result<Vec<NextList<'a>>, Refusal> {
        let edits = self.0.into_iter().flat_map(|(hash, edits)| edits.into_iter().map(move |edit| (hash, edit)));
        let bake = |(hash, (target, mut edit)): (u64, (&'a TargetValue, Edit<'a>))| {
            let old: Option<Arc<List>> = index.get(target.borrow());
            let event: Option<&EventType> = edit.add.first().and_then(|entry| entry.handler().info().event());
            Ok(NextList { hash, target, new: edit.bake(old.as_deref(), event)?, old })
        };
        edits.map(bake).collect()
    }
}

/// Checks that a fire of `event` can run its own list and that of one target in one order.
pub(super) fn check_together(event: &EventType, own: Option<&List>, targeted: &List) -> Result<(), Refusal> {
    let Some(own) = own.filter(|own| own.constrained + targeted.constrained > 0) else { return Ok(()) };
    let entries = own.entries.iter().chain(&targeted.entries).map(|entry: &Entry| entry.handler().info());
    let mut all: Vec<&HandlerInfo> = entries.filter(|handler| handler.takes(event)).collect();
    if all.len() == own.entries.len() {
        return Ok(());
    }
    all.sort_by(|a, b| order::compare(a, b));
    order::constrain(&all)?;
    let mut merge: Merge<'_> = Merge::new(event, Some(own), None);
    merge.add_target(targeted);
    merge.by_ref().for_each(drop);
    merge.forced.map_or(Ok(()), |(handler, awaited)| Err(Refusal::Reordering(handler.clone(), awaited.clone())))
}
