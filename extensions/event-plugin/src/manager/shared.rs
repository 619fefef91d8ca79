//! What a manager's handles and its changes share.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use event_queue::EventQueue;
use event_registry::EventBus;
use tokio::runtime::Runtime;
use tokio::sync::{oneshot, watch};

use super::entries::{Entries, Entry};
use crate::base::lock;
use crate::base::log::Level;
use crate::base::metadata::Metadata;
use crate::host::runner::Runner;
use crate::host::settings::Settings;
use crate::plugin::host::{Task, UnloadReason};

pub(super) enum Notice {
    Enabled(Arc<Metadata>),
    Disabled(Arc<Metadata>),
}

/// The events of changes, oldest first.
#[derive(Default)]
pub(super) struct Notices {
    /// Of changes that are under way.
    pub held: Vec<Notice>,
    waiting: VecDeque<Notice>,
    /// Whether a change is firing them. Others leave theirs to it rather than wait, as its handlers may wait for them.
    draining: bool,
}

impl Notices {
    /// Lets go of the held notices, and says whether it falls to the caller to fire them.
    pub fn release(&mut self) -> bool {
        self.waiting.extend(self.held.drain(..));
        !std::mem::replace(&mut self.draining, true)
    }

    /// The next to fire. `None` ends the caller's turn.
    pub fn take(&mut self) -> Option<Notice> {
        self.draining = !self.waiting.is_empty();
        self.waiting.pop_front()
    }
}

/// What a manager made for itself, and ends when it is dropped.
pub(super) struct Owned {
    pub runtime: Option<Runtime>,
    pub queue: Option<EventQueue>,
    pub _runner: Arc<Runner>,
}

impl Drop for Owned {
    fn drop(&mut self) {
        self.queue.iter().for_each(EventQueue::close);
        // This may be one of the runtime's own threads, which must not wait for it.
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

pub(super) struct Shared {
    pub bus: EventBus,
    pub settings: Arc<Settings>,
    pub entries: Mutex<Entries>,
    /// Ends when the change that was last asked for does.
    pub last_change: Mutex<Option<oneshot::Receiver<()>>>,
    /// Held by the change that is at work.
    pub turn: Arc<tokio::sync::Mutex<()>>,
    pub notices: Mutex<Notices>,
    /// Touched whenever a state may have changed.
    pub changed: watch::Sender<()>,
    pub watchers: Mutex<Vec<Task>>,
    _owned: Owned,
}

impl Shared {
    pub fn new(bus: EventBus, settings: Settings, initial: Vec<Entry>, owned: Owned) -> Arc<Self> {
        let mut entries: Entries = Entries::default();
        initial.into_iter().for_each(|entry| entries.add(entry));
        Arc::new(Self {
            bus,
            settings: Arc::new(settings),
            entries: Mutex::new(entries),
            last_change: Mutex::default(),
            turn: Arc::default(),
            notices: Mutex::default(),
            changed: watch::Sender::new(()),
            watchers: Mutex::default(),
            _owned: owned,
        })
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        let running = lock(&self.entries).running();
        for resources in running {
            resources.close(UnloadReason::Shutdown);
            let warning: &str = "the manager was dropped without `shutdown`, so no unload hook runs";
            self.settings.log(&resources.metadata.name, Level::Warn, warning);
        }
    }
}
