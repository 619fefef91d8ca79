//! Making the next version of a list.

use std::sync::Arc;

use super::list::{Entry, List};
use super::order::{self, Refusal};
use crate::handler::Handler;
use crate::vocabulary::{EventType, HandlerInfo};

/// The most handlers that one event, or one target, can have. A change copies their list, so this bounds its cost.
pub const MAX_HANDLERS_PER_EVENT: usize = 16_384;

/// What a change does to one list.
#[derive(Default)]
pub(crate) struct Edit<'a> {
    pub add: Vec<Entry>,
    pub remove: Vec<&'a Arc<Handler>>,
}

pub(super) fn is_constrained(handler: &Handler) -> bool {
    handler.info().before().chain(handler.info().after()).next().is_some()
}

fn info(entry: &Entry) -> &HandlerInfo {
    entry.handler().info()
}

fn copy(entry: &Entry) -> Entry {
    entry.shifted(0)
}

impl Edit<'_> {
    /// The list that `old`, which is `event`'s, becomes.
    pub fn bake(
        &mut self,
        old: Option<&List>,
        event: Option<&'static EventType>,
    ) -> Result<Option<Arc<List>>, Refusal> {
        let (old, constrained): (&[Entry], usize) = old.map_or((&[], 0), |list| (&list.entries, list.constrained));
        if old.len() + self.add.len() - self.remove.len() > MAX_HANDLERS_PER_EVENT {
            return Err(Refusal::TooMany(event));
        }
        let entries: Vec<Entry> = if constrained == 0 {
            self.splice(old)
        } else {
            let mut sorted: Vec<Entry> = old.iter().map(copy).collect();
            sorted.sort_by(|a, b| order::compare(info(a), info(b)));
            self.splice(&sorted)
        };
        let constrained: usize = constrained + self.add.iter().filter(|entry| is_constrained(entry.handler())).count()
            - self.remove.iter().filter(|handler| is_constrained(handler)).count();
        if constrained == 0 {
            return Ok(List::new(entries, constrained));
        }
        let indices: Vec<usize> = order::constrain(&entries.iter().map(info).collect::<Vec<_>>())?;
        Ok(List::new(indices.into_iter().map(|index| copy(&entries[index])).collect(), constrained))
    }

    /// Edits entries that are sorted by [`order::compare`]. Untouched stretches are copied whole, without a look at
    /// their handlers.
    fn splice(&mut self, old: &[Entry]) -> Vec<Entry> {
        let place_of =
            |handler: &HandlerInfo| old.partition_point(|entry| order::compare(info(entry), handler).is_lt());
        self.add.sort_by(|a, b| order::compare(info(a), info(b)));
        // Each is an index into `old`, with the entry to put before it, or `None` to leave it out.
        let mut cuts: Vec<(usize, Option<&Entry>)> =
            self.add.iter().map(|new| (place_of(info(new)), Some(new))).collect();
        for handler in &self.remove {
            let (from, address) = (place_of(handler.info()), Arc::as_ptr(handler).addr());
            let index: Option<usize> = (from..old.len()).find(|&index| old[index].address() == address);
            cuts.push((index.expect("a registered handler is in all of its lists"), None));
        }
        cuts.sort_by_key(|&(index, new)| (index, new.is_none()));
        let mut entries: Vec<Entry> = Vec::with_capacity(old.len() + self.add.len() - self.remove.len());
        let mut done: usize = 0;
        for (index, new) in cuts {
            entries.extend(old[done..index].iter().map(copy));
            entries.extend(new.map(copy));
            done = index + usize::from(new.is_none());
        }
        entries.extend(old[done..].iter().map(copy));
        entries
    }
}
