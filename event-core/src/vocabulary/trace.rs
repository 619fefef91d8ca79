//! The record of a traced fire.

use std::fmt;
use std::time::Duration;

use super::{FailureKind, HandlerInfo, Outcome};
use crate::support::{Escaped, table};

/// Why a handler did not run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Skip {
    /// It has `ignore_cancelled`, and the event was cancelled.
    Cancelled,
    /// An earlier handler returned `Flow::Stop`.
    Stopped,
    /// Its filter said no.
    Filtered,
    /// It was unregistered during the fire.
    Unregistered,
    /// The fire started at a channel that does not reach it.
    Channel,
    /// Its listener is paused.
    Paused,
}

impl fmt::Display for Skip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Cancelled => "event is cancelled",
            Self::Stopped => "walk was stopped",
            Self::Filtered => "filtered out",
            Self::Unregistered => "unregistered",
            Self::Channel => "channel not reached",
            Self::Paused => "paused",
        })
    }
}

/// What happened at one handler of a traced fire.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Step {
    /// The handler.
    pub handler: HandlerInfo,
    /// Why it did not run, if it was skipped.
    pub skipped: Option<Skip>,
    /// The cancelled flag when its turn came.
    pub cancelled_before: bool,
    /// The cancelled flag after its turn.
    pub cancelled_after: bool,
    /// How it failed, if it did.
    pub failure: Option<FailureKind>,
    /// How long its turn took.
    pub time: Duration,
}

/// A fire, handler by handler. It displays as a table.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trace {
    /// One step for every handler of the event, in order.
    pub steps: Vec<Step>,
    /// How the fire ended.
    pub outcome: Outcome,
}

/// An empty trace, for a fire to fill in.
impl Default for Trace {
    fn default() -> Self {
        Self { steps: Vec::new(), outcome: Outcome::quiet(false) }
    }
}

impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let word = |cancelled: bool| if cancelled { "yes" } else { "no" };
        let rows = self.steps.iter().map(|step| {
            [
                step.handler.name().to_owned(),
                step.handler.priority().to_string(),
                format!("{} -> {}", word(step.cancelled_before), word(step.cancelled_after)),
                format!("{:?}", step.time),
                match (&step.skipped, &step.failure) {
                    (Some(skip), _) => format!("skipped: {skip}"),
                    (None, Some(failure)) => failure.to_string(),
                    (None, None) => "ran".to_owned(),
                },
            ]
        });
        table(f, ["handler", "priority", "cancelled", "time", "result"], rows)?;
        match (self.outcome.cancelled_by(), self.outcome.cancel_reason()) {
            (Some(handler), Some(reason)) => writeln!(f, "cancelled by {handler}: {}", Escaped(reason)),
            (Some(handler), None) => writeln!(f, "cancelled by {handler}"),
            (None, _) if self.outcome.is_refused() => writeln!(f, "refused: no handler ran"),
            (None, _) if self.outcome.is_cancelled() => writeln!(f, "cancelled from the start"),
            (None, _) => writeln!(f, "not cancelled"),
        }
    }
}
