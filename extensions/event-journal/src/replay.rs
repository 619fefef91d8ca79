//! Firing records again.

use event_envelope::{Delivery, EnvelopeError, EventTypes};
use event_registry::{EventBus, Outcome};

use crate::file::Store;
use crate::{Journal, JournalError, Query, Records};

/// A cursor is saved after this many records, so a crash repeats at most as many.
const SAVE_EVERY: u64 = 1_000;

/// What a replay did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Replayed {
    /// How many events were fired.
    pub fired: u64,
    /// How many were passed over, because they had been cancelled and so never happened.
    pub cancelled: u64,
    /// How many handlers failed. The bus's error handler was told of each.
    pub failures: u64,
    /// How many were passed over by [`Query::skipping_undecodable`].
    pub skipped: u64,
}

/// A replay under way.
struct Replay<'a> {
    journal: &'a Journal,
    records: Records,
    /// Whom to tell of the records that are skipped, if any are to be.
    witness: Option<&'a EventBus>,
    cursor: Option<String>,
    /// The last record that was dealt with, and the last that the cursor knows of.
    done: u64,
    saved: u64,
    counts: Replayed,
}

impl<'a> Replay<'a> {
    fn new(journal: &'a Journal, query: Query, bus: &'a EventBus, types: &EventTypes) -> Result<Self, JournalError> {
        let cursor = query.cursor().map(String::from);
        let (witness, query): (Option<&EventBus>, Query) =
            (query.skips.then_some(bus), query.with_earlier_names(types));
        let done = match &cursor {
            Some(_) if matches!(journal.writer().store, Store::ReadOnly(_)) => return Err(JournalError::ReadOnly),
            Some(name) => {
                journal.cursors()?.get(name).copied().map_or_else(|| journal.set_cursor(name, 0).map(|()| 0), Ok)?
            }
            None => 0,
        };
        Ok(Self {
            journal,
            records: journal.read(query),
            witness,
            cursor,
            done,
            saved: done,
            counts: Replayed::default(),
        })
    }

    fn unless_skipped<T>(&mut self, result: Result<T, JournalError>) -> Result<Option<T>, JournalError> {
        match (result, self.witness) {
            (
                Err(error @ JournalError::Record(_, EnvelopeError::Malformed(_) | EnvelopeError::Payload(..))),
                Some(bus),
            ) => {
                bus.report(None, format_args!("a replay skips {error}"));
                self.counts.skipped += 1;
                Ok(None)
            }
            (result, _) => result.map(Some),
        }
    }

    fn next(&mut self) -> Result<Option<(u64, Delivery)>, JournalError> {
        while let Some(record) = self.records.next() {
            let Some(record) = self.unless_skipped(record)? else { continue };
            if !record.envelope.verdict.as_ref().is_some_and(|verdict| verdict.cancelled) {
                return Ok(Some((record.sequence, Delivery::Replay(record.envelope))));
            }
            self.counts.cancelled += 1;
            self.done = record.sequence;
        }
        self.done = self.done.max(self.records.scanned());
        Ok(None)
    }

    fn count(&mut self, sequence: u64, fired: Result<Outcome, EnvelopeError>) -> Result<(), JournalError> {
        if let Some(outcome) = self.unless_skipped(fired.map_err(|error| JournalError::Record(sequence, error)))? {
            self.counts.failures += outcome.failures() as u64;
            self.counts.fired += 1;
        }
        self.done = sequence;
        if self.done - self.saved >= SAVE_EVERY { self.save() } else { Ok(()) }
    }

    fn save(&mut self) -> Result<(), JournalError> {
        self.cursor
            .iter()
            .filter(|_| self.done > self.saved)
            .try_for_each(|name| self.journal.set_cursor(name, self.done))?;
        self.saved = self.done;
        Ok(())
    }

    fn run(
        mut self,
        fire: &mut dyn FnMut(&Delivery) -> Result<Outcome, EnvelopeError>,
    ) -> Result<Replayed, JournalError> {
        let mut run = || {
            while let Some((sequence, delivery)) = self.next()? {
                self.count(sequence, fire(&delivery))?;
            }
            Ok(())
        };
        let result: Result<(), JournalError> = run();
        self.finish(result)
    }

    /// Saves what was done, even if the replay then failed.
    fn finish(mut self, result: Result<(), JournalError>) -> Result<Replayed, JournalError> {
        result.and(self.save()).map(|()| self.counts)
    }
}

impl Journal {
    /// Fires the query's events on `bus`, in order, each tagged [`Delivery::Replay`]. Neither they nor the events that
    /// their handlers fire are recorded or forwarded again.
    ///
    /// # Errors
    ///
    /// At the first record that cannot be unpacked into one of `types`, or has state. Those before it have been fired.
    pub fn replay(&self, query: Query, bus: &EventBus, types: &EventTypes) -> Result<Replayed, JournalError> {
        Replay::new(self, query, bus, types)?.run(&mut |delivery| types.fire(bus, delivery))
    }

    /// [`replay`](Self::replay), lending `state` to the events that have it.
    ///
    /// # Errors
    ///
    /// As for `replay`, and at the first event whose state is not exactly an `S`.
    pub fn replay_with<S: ?Sized + 'static>(
        &self,
        state: &mut S,
        query: Query,
        bus: &EventBus,
        types: &EventTypes,
    ) -> Result<Replayed, JournalError> {
        Replay::new(self, query, bus, types)?.run(&mut |delivery| types.fire_with(state, bus, delivery))
    }

    /// [`replay`](Self::replay), with `fire_async`. Reading the file still blocks the thread.
    pub async fn replay_async(
        &self,
        query: Query,
        bus: &EventBus,
        types: &EventTypes,
    ) -> Result<Replayed, JournalError> {
        let mut replay = Replay::new(self, query, bus, types)?;
        let run = async {
            while let Some((sequence, delivery)) = replay.next()? {
                replay.count(sequence, types.fire_async(bus, &delivery).await)?;
            }
            Ok(())
        };
        let result = run.await;
        replay.finish(result)
    }
}
