//! The host that the tests of event-lua and event-wasm share.

#![allow(missing_docs)]

mod events;
pub mod game;

use std::path::{MAIN_SEPARATOR, Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::time::Duration;

use event_plugin::guest::Limits;
use event_plugin::{
    Loader, ManagerBuilder, Metadata, Package, Plugin, PluginContext, PluginManager, PluginResult, PluginState,
};
use event_queue::{Budget, EventQueue, ManualClock};
use event_registry::Failure;
use event_registry::prelude::*;
use event_tests::{Log, failures};
pub use events::{Child, Ping, Probe};
use game::{Move, Player, Server, World};
pub use pollster::block_on;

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

/// Runs `change` while three threads keep doing `work`, and gives the sum of what that returns.
pub fn under_load(work: impl Fn() -> i64 + Sync, change: impl FnOnce()) -> i64 {
    let (done, started) = (AtomicBool::new(false), Barrier::new(4));
    std::thread::scope(|scope| {
        let worker = || {
            started.wait();
            std::iter::from_fn(|| (!done.load(SeqCst)).then(&work)).sum::<i64>()
        };
        let workers = [(); 3].map(|()| scope.spawn(worker));
        started.wait();
        let changed = std::panic::catch_unwind(std::panic::AssertUnwindSafe(change));
        done.store(true, SeqCst);
        let sum = workers.map(|worker| worker.join().unwrap()).iter().sum();
        assert!(changed.is_ok());
        sum
    })
}

pub struct Host {
    pub bus: EventBus,
    pub plugins: PluginManager,
    pub log: Log<String>,
    /// What the players were told.
    pub chat: Log<String>,
    failed: Log<Failure>,
    clock: ManualClock,
    queue: EventQueue,
    folder: tempfile::TempDir,
}

impl Host {
    /// Grants every permission but `command:forbidden`.
    pub fn new(loader: impl Loader, files: &[(&str, &[u8])]) -> Self {
        Self::with(files, |builder| builder.loader(loader))
    }

    pub fn with(files: &[(&str, &[u8])], adjust: impl FnOnce(ManagerBuilder) -> ManagerBuilder) -> Self {
        let (bus, log, chat, folder) = (EventBus::new(), Log::default(), Log::default(), tempfile::tempdir().unwrap());
        let clock = ManualClock::new(std::time::UNIX_EPOCH);
        let queue = EventQueue::with_clock(&bus, 64, clock.clone());
        let (sink, root) = (log.clone(), folder.path().to_owned());
        let builder = PluginManager::builder(&bus)
            .package(Package::new(Metadata::from_toml("name = 'maths'\nversion = '1.0.0'").unwrap(), || Maths))
            .folder(folder.path())
            .data_folder(folder.path().join("data"))
            .queue_with::<World>(&queue)
            .global(Arc::new(Server(chat.clone())))
            .grant(|_, permission| permission != "command:forbidden")
            .hook_timeout(Duration::from_secs(600))
            .logger(move |record| sink.push(relative(&record.to_string(), &root)));
        let plugins = adjust(builder).build().unwrap();
        let host = Self { failed: failures(&bus), bus, plugins, log, chat, clock, queue, folder };
        files.iter().for_each(|(path, content)| host.write(path, content));
        block_on(host.plugins.load_all()).unwrap();
        host
    }

    pub fn path(&self, inside: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(inside)
    }

    pub fn write(&self, path: &str, content: &[u8]) {
        std::fs::create_dir_all(self.path(path).parent().unwrap()).unwrap();
        std::fs::write(self.path(path), content).unwrap();
    }

    /// Lets a second pass, and runs the timers that are due.
    pub fn tick(&self) -> World {
        let mut world = World::default();
        self.clock.advance(Duration::from_secs(1));
        self.queue.drain_with(&mut world, Budget::all());
        world
    }

    /// Runs the timers that are due, with the clock standing still, until the players have been told `last`. Gives all that
    /// they were told.
    pub fn tick_until(&self, last: &str) -> Vec<String> {
        let (mut told, started) = (Vec::new(), std::time::Instant::now());
        while !told.iter().any(|line: &String| line.contains(last)) {
            assert!(started.elapsed() < Duration::from_secs(60), "{told:?} {:?}", self.log.take());
            self.queue.drain_with(&mut World::default(), Budget::all());
            told.extend(self.chat.take());
            std::thread::yield_now();
        }
        told
    }

    pub fn player(&self, name: &str) -> Arc<Player> {
        Arc::new(Player { name: name.to_owned(), chat: self.chat.clone() })
    }

    /// The event and the world after the handlers.
    pub fn walk<'a>(&self, player: &Arc<Player>, order: &'a str) -> (Move<'a>, World) {
        let (mut event, mut world) = (Move::new(player, order), World::default());
        self.bus.fire_with(&mut world, &mut event);
        (event, world)
    }

    /// As [`refused`](Self::refused), for a `Move`.
    #[track_caller]
    pub fn refused_move(&self, player: &Arc<Player>, order: &str) -> String {
        assert_eq!(self.walk(player, order).0, Move::new(player, order));
        let [error] = self.errors().try_into().unwrap();
        error
    }

    /// The state of a plugin, without the temporary folder's path.
    pub fn state(&self, name: &str) -> String {
        relative(&self.plugins.state(name).unwrap().to_string(), self.folder.path())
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

/// `text` with its paths taken from `root`, and spelled as on Unix.
fn relative(text: &str, root: &Path) -> String {
    let root: String = format!("{}{MAIN_SEPARATOR}", root.display());
    if text.contains(&root) { text.replace(&root, "").replace(MAIN_SEPARATOR, "/") } else { text.into() }
}
