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
pub(super) struct TargetEdits<'a>(HashMap<u64, Vec<(NextList<'a>, Edit<'a>)>>);

/// The next version of one target's list.
pub(super) struct NextList<'a> {
    pub hash: u64,
    pub target: &'a TargetValue,
    pub old: Option<Arc<List>>,
    pub new: Option<Arc<List>>,
}

impl<'a> TargetEdits<'a> {
    /// A list gets one edit, whatever the target's `Hash` and `Eq` do: two would each keep what the other frees.
    pub fn of(&mut self, index: &TargetIndex, target: &'a TargetValue) -> &mut Edit<'a> {
        let hash: u64 = index.hash(target.borrow());
        let (old, edits) = (index.get_hashed(hash, target.borrow()), self.0.entry(hash).or_default());
        let is_same = |next: &NextList<'_>| match (&next.old, &old) {
            (Some(theirs), Some(ours)) => Arc::ptr_eq(theirs, ours),
            (None, None) => next.target == target,
            _ => false,
        };
        let place: usize = edits.iter().position(|(next, _)| is_same(next)).unwrap_or_else(|| {
            edits.push((NextList { hash, target, old, new: None }, Edit::default()));
            edits.len() - 1
        });
        &mut edits[place].1
    }

    pub fn bake(self) -> Result<Vec<NextList<'a>>, Refusal> {
        let bake = |(next, mut edit): (NextList<'a>, Edit<'a>)| {
            let event: Option<&EventType> = edit.add.first().and_then(|entry| entry.handler().info().event());
            Ok(NextList { new: edit.bake(next.old.as_deref(), event)?, ..next })
        };
        self.0.into_values().flatten().map(bake).collect()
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
