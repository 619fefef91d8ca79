//! What each plugin costs.

use std::sync::Arc;
use std::time::Duration;

use event_registry::__private::Counters;

/// What a plugin has cost since the manager first saw it. The figures go on through reloads and restarts of the plugin.
///
/// A call's time includes all that it causes, such as other plugins' handlers for an event that it fires.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Usage {
    /// Its handlers. Their failures always count, and their calls and times while the bus's
    /// [timing](event_registry::EventBus::start_timing) is on.
    pub handlers: Cost,
    /// Its timers and schedules, and a guest's tasks once they have waited. Every task's failure counts here.
    pub timers: Cost,
    /// Its commands.
    pub commands: Cost,
    /// A running guest's memory after its last call. That of a script includes garbage that has yet to be collected.
    pub memory: Option<Allowance>,
    /// A running guest's storage.
    pub storage: Option<Allowance>,
}

impl Usage {
    /// Its handlers, timers and commands together.
    pub fn all(&self) -> Cost {
        [self.timers, self.commands].into_iter().fold(self.handlers, |sum, cost| Cost {
            calls: sum.calls + cost.calls,
            failures: sum.failures + cost.failures,
            total: sum.total + cost.total,
            worst: sum.worst.max(cost.worst),
        })
    }
}

/// What some calls have cost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cost {
    /// How many there were.
    pub calls: u64,
    /// How many failed.
    pub failures: u64,
    /// The time of all together.
    pub total: Duration,
    /// The longest.
    pub worst: Duration,
}

/// How many bytes a guest uses, and may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Allowance {
    /// What it uses.
    pub used: usize,
    /// Its [limit](crate::guest::Limits).
    pub limit: usize,
}

/// Where all instances of one plugin book their calls.
#[derive(Clone, Default)]
pub(crate) struct Accounts {
    pub handlers: Arc<Counters>,
    pub timers: Arc<Counters>,
    pub commands: Arc<Counters>,
}

impl Accounts {
    pub fn read(&self) -> Usage {
        let [handlers, timers, commands] = [&self.handlers, &self.timers, &self.commands].map(|counters| {
            let (calls, failures, total, worst) = counters.read();
            Cost { calls, failures, total, worst }
        });
        Usage { handlers, timers, commands, memory: None, storage: None }
    }
}
