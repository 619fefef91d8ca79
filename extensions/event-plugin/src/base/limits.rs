//! The limits that a host sets.

use std::collections::BTreeMap;
use std::time::Duration;

/// The limits of each sandboxed plugin. Start from `Limits::default()` and change the fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// For a plugin's own work in one call of a handler, a timer or a command: 100 ms. Once the call and all that it
    /// caused have taken twice this, it can cause nothing more.
    pub call_time: Duration,
    /// The same for each hook: 2 s.
    pub hook_time: Duration,
    /// In bytes: 64 MiB.
    pub memory: usize,
    /// A plugin is stopped when one handler or timer has failed, or crashed it, this often in a row: 5. A handler whose
    /// failure cancels its event is not counted.
    pub failures: u32,
    /// For its storage, in bytes: 16 MiB.
    pub storage: usize,
    /// How many of the host's objects it may hold handles to: 100,000.
    pub objects: usize,
    /// For a WebAssembly component's file, in bytes: 16 MiB. Compiling has no time limit, so this is what bounds it.
    pub component: usize,
    /// For each of a component's instances, memories and tables: 16.
    pub instances: usize,
    /// For all that is in the data folder of a component with the permission `files`, in bytes: 256 MiB. Each file and each
    /// folder counts 4 KiB more.
    pub files: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            call_time: Duration::from_millis(100),
            hook_time: Duration::from_secs(2),
            memory: 64 << 20,
            failures: 5,
            storage: 16 << 20,
            objects: 100_000,
            component: 16 << 20,
            instances: 16,
            files: 256 << 20,
        }
    }
}

/// The limits that a loader gives its plugins.
#[derive(Clone, Debug, Default)]
pub struct LimitTable {
    /// Those of every plugin that has none of its own.
    pub general: Limits,
    /// By the plugin's name in lower case.
    pub own: BTreeMap<String, Limits>,
}

impl LimitTable {
    /// With the same limits for all.
    pub fn new(general: Limits) -> Self {
        Self { general, own: BTreeMap::new() }
    }

    /// Gives one plugin its own.
    pub fn set(&mut self, plugin: &str, limits: Limits) {
        self.own.insert(plugin.to_ascii_lowercase(), limits);
    }

    /// One plugin's.
    pub fn of(&self, plugin: &str) -> Limits {
        *self.own.get(&plugin.to_ascii_lowercase()).unwrap_or(&self.general)
    }
}
