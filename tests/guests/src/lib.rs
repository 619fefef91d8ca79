//! The host that the tests of event-lua and event-wasm share.

#![allow(missing_docs)]

use std::time::Duration;

use event_plugin::guest::Limits;
use event_plugin::{
    Expose, Loader, Metadata, Package, Plugin, PluginContext, PluginManager, PluginResult, PluginState,
};
use event_registry::Failure;
use event_registry::prelude::*;
use event_tests::{Log, failures};
pub use pollster::block_on;

/// Has a field of each kind.
#[derive(Event, Cancellable, Expose, Debug, Default, PartialEq)]
#[event(name = "test:probe")]
pub struct Probe<'a> {
    /// What the guest is to do.
    #[expose(read)]
    pub order: &'a str,
    #[expose(write)]
    pub count: u8,
    #[expose(write)]
    pub text: String,
    #[expose(write)]
    pub big: u64,
    #[expose(write)]
    pub ratio: f64,
    #[expose(write)]
    pub tags: Vec<String>,
    #[expose(write)]
    pub note: Option<String>,
    pub secret: Option<std::time::Instant>,
    pub cancelled: bool,
}

#[derive(Event, Expose, Default)]
#[event(name = "test:ping")]
#[expose(fire)]
pub struct Ping {
    #[expose(write)]
    pub n: i64,
}

#[derive(Event, Cancellable, Expose)]
#[event(name = "test:child")]
pub struct Child<'a> {
    #[expose(write)]
    pub end: &'a mut i32,
    #[event(parent)]
    #[expose(parent)]
    pub probe: Probe<'a>,
}

/// A Rust plugin for guests to depend on.
struct Maths;

impl Plugin for Maths {
    fn load(&mut self, cx: &PluginContext) -> PluginResult {
        Ok(cx.command("double", "", |n: i64| Ok(2 * n))?)
    }
}

/// Limits whose time no test reaches by accident, however busy the machine.
pub fn patient() -> Limits {
    let mut limits = Limits::default();
    (limits.call_time, limits.hook_time, limits.memory) = (Duration::from_secs(60), Duration::from_secs(60), 16 << 20);
    limits
}

/// Limits for the tests that run out of time.
pub fn hasty() -> Limits {
    let mut limits = patient();
    (limits.call_time, limits.hook_time) = (Duration::from_millis(100), Duration::from_secs(1));
    limits
}

pub struct Host {
    pub bus: EventBus,
    pub plugins: PluginManager,
    pub log: Log<String>,
    failed: Log<Failure>,
    folder: tempfile::TempDir,
}

impl Host {
    /// Grants every permission but `command:forbidden`.
    pub fn new(loader: impl Loader, files: &[(&str, &[u8])]) -> Self {
        let (bus, log, folder) = (EventBus::new(), Log::default(), tempfile::tempdir().unwrap());
        let (sink, maths) =
            (log.clone(), Package::new(Metadata::from_toml("name = 'maths'\nversion = '1.0.0'").unwrap(), || Maths));
        let builder = PluginManager::builder(&bus)
            .package(maths)
            .loader(loader)
            .folder(folder.path())
            .data_folder(folder.path().join("data"));
        let builder =
            builder.grant(|_, permission| permission != "command:forbidden").hook_timeout(Duration::from_secs(600));
        let plugins = builder.logger(move |record| sink.push(record.to_string())).build().unwrap();
        let host = Self { failed: failures(&bus), bus, plugins, log, folder };
        files.iter().for_each(|(path, content)| host.write(path, content));
        block_on(host.plugins.load_all()).unwrap();
        host
    }

    pub fn write(&self, path: &str, content: &[u8]) {
        let path = self.folder.path().join(path);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
    }

    /// The state of a plugin, without the temporary folder's path.
    pub fn state(&self, name: &str) -> String {
        self.plugins.state(name).unwrap().to_string().replace(&format!("{}/", self.folder.path().display()), "")
    }

    /// Waits until the plugin has failed, and returns its state.
    pub fn failure(&self, name: &str) -> String {
        block_on(self.plugins.wait_for(name, |state| matches!(state, PluginState::Failed(_)))).unwrap();
        self.state(name)
    }

    /// Waits for the changes that have been asked for.
    pub fn settle(&self) {
        block_on(self.plugins.enable("maths")).unwrap();
    }

    pub fn probe<'a>(&self, order: &'a str) -> Probe<'a> {
        let mut probe = Probe { order, ..Probe::default() };
        self.bus.fire(&mut probe);
        probe
    }

    pub fn ping(&self) -> i64 {
        let mut ping = Ping::default();
        self.bus.fire(&mut ping);
        ping.n
    }

    /// What the handlers that failed since the last call said.
    pub fn errors(&self) -> Vec<String> {
        self.failed.take().iter().map(|failure| failure.kind().to_string().replace("returned an error: ", "")).collect()
    }

    /// The one failure that this order causes. It has to leave the event as it was.
    #[track_caller]
    pub fn refused(&self, order: &str) -> String {
        assert_eq!(self.probe(order), Probe { order, ..Probe::default() });
        let [error] = self.errors().try_into().unwrap();
        error
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        block_on(self.plugins.shutdown());
    }
}
