//! A real plugin manager with one plugin, on a clock that the test moves, with stand-ins for all that is the server's.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use event_plugin::__files::folder_name;
use event_plugin::guest::runtime::json::to_json;
use event_plugin::guest::runtime::{Guest, Snapshot, lock, stand_in};
use event_plugin::guest::{GuestEvent, Schema, Value};
use event_plugin::{
    CommandInfo, Level, ManagerBuilder, Metadata, Package, Plugin, PluginContext, PluginManager, PluginResult,
    PluginState, VersionReq,
};
use event_queue::{Budget, EventQueue, ManualClock};
use event_registry::{EventBus, Outcome, Priority};
use pollster::block_on;
use serde_json::{Value as Json, json};
use tempfile::TempDir;

use super::stand_ins::StandIns;
use crate::host::Host;

/// How many ticks pass without the clock moving, for as long as the plugin has something due at once.
const TICKS_AT_ONCE: usize = 100;
/// How far the clock then moves for each.
const TICK: Duration = Duration::from_millis(50);
const MAX_TICKS: usize = 1_000_000;
/// For the lines of the log, and for the events that are kept.
const MAX_KEPT: usize = 100_000;

pub struct Line {
    pub level: Level,
    pub text: String,
    /// Whether the test has asked for it.
    is_taken: bool,
}

/// The plugin's log, with the failures of its handlers as errors.
#[derive(Clone, Default)]
pub struct Log(pub Arc<Mutex<Vec<Line>>>);

impl Log {
    fn push(&self, level: Level, text: String) {
        let mut lines = lock(&self.0);
        if lines.len() < MAX_KEPT {
            lines.push(Line { level, text, is_taken: false });
        } else if let Some(last) = lines.last_mut() {
            *last = Line {
                level: Level::Error,
                text: format!("a test keeps {MAX_KEPT} lines of the log"),
                is_taken: false,
            };
        }
    }

    /// The lines of these levels that have not been taken before.
    pub fn take(&self, is_wanted: impl Fn(Level) -> bool) -> Vec<String> {
        let mut taken: Vec<String> = Vec::new();
        for line in lock(&self.0).iter_mut().filter(|line| !line.is_taken && is_wanted(line.level)) {
            line.is_taken = true;
            taken.push(line.text.clone());
        }
        taken
    }

    pub fn take_errors(&self) -> Vec<String> {
        self.take(|level| level == Level::Error)
    }
}

/// A plugin that is only there to offer commands that are called as `plugin/name`.
struct Offering(Vec<String>, Arc<StandIns>);

fn answer(stand_ins: &StandIns, command: &str, argument: Json) -> PluginResult<Json> {
    Ok(to_json(stand_ins.call_command(command, argument.into())?)?)
}

impl Plugin for Offering {
    fn load(&mut self, cx: &PluginContext) -> PluginResult {
        for name in &self.0 {
            let (stand_ins, whole) = (Arc::clone(&self.1), format!("{}/{name}", cx.name()));
            cx.command(name, "", move |argument| answer(&stand_ins, &whole, argument))?;
        }
        Ok(())
    }
}

pub struct Server {
    pub host: &'static Host,
    pub log: Log,
    pub stand_ins: Arc<StandIns>,
    /// The host's global objects, by name.
    pub globals: BTreeMap<&'static str, Value>,
    /// The host's events, and those that the test has declared for other plugins.
    pub events: Vec<Schema>,
    /// What the plugin finds in its storage when it first loads.
    pub stored: Snapshot,
    /// Each event that has been fired, after its handlers.
    pub fired: Arc<Mutex<Vec<(String, Value)>>>,
    package: Package,
    bus: EventBus,
    clock: ManualClock,
    queue: EventQueue,
    /// It is made at the load, so that the test can first say what it is to have.
    plugins: Option<PluginManager>,
    data: TempDir,
}

/// The plugins that it needs are not there, and without a host file neither is an API's version.
fn on_its_own(package: &Package, host: &Host) -> Package {
    let mut metadata: Metadata = package.metadata().clone();
    metadata.soft_dependencies.append(&mut metadata.dependencies);
    metadata.soft_dependencies.values_mut().for_each(|range| *range = VersionReq::STAR);
    if host.source.is_none() {
        metadata.api = VersionReq::STAR;
    }
    package.__with_metadata(metadata)
}

impl Server {
    pub fn new(host: &'static Host, package: &Package) -> anyhow::Result<Self> {
        let (bus, clock) = (EventBus::new(), ManualClock::new(std::time::SystemTime::now()));
        let (log, stand_ins, fired): (Log, Arc<StandIns>, Arc<Mutex<Vec<_>>>) = Default::default();
        let (failures, heard) = (log.clone(), Arc::clone(&fired));
        bus.set_error_handler(move |failure| failures.push(Level::Error, failure.to_string()));
        bus.set_cancel_on_failure(host.file.every_handler_guards);
        bus.on::<GuestEvent>().priority(Priority::Monitor).observe(move |event| {
            let mut heard = lock(&heard);
            if heard.len() < MAX_KEPT {
                heard.push((event.name().to_owned(), event.__to_value()));
            }
        })?;
        let global = |class: &&'static event_plugin::guest::Class| Some((class.global()?, stand_ins.add_object(class)));
        Ok(Self {
            host,
            log,
            globals: host.file.globals.iter().filter_map(global).collect(),
            stand_ins,
            events: host.file.types.events.iter().map(|&event| event.clone()).collect(),
            stored: Snapshot::default(),
            fired,
            package: on_its_own(package, host),
            queue: EventQueue::with_clock(&bus, 1, clock.clone()),
            bus,
            clock,
            plugins: None,
            data: tempfile::tempdir()?,
        })
    }

    fn name(&self) -> &str {
        &self.package.metadata().name
    }

    pub fn has_loaded(&self) -> bool {
        self.plugins.is_some()
    }

    /// The manager, once it has done what is under way, such as the restart after a crash.
    pub fn plugins(&self) -> Result<&PluginManager, String> {
        let plugins: &PluginManager = self.plugins.as_ref().ok_or("call `host:load()` first")?;
        block_on(plugins.load_all()).map_err(|error| error.to_string())?;
        Ok(plugins)
    }

    /// The state of the plugin.
    pub fn state(&self) -> Result<PluginState, String> {
        self.plugins()?.state(self.name()).map_err(|error| error.to_string())
    }

    pub fn guest(&self) -> Result<Arc<Guest>, String> {
        let state: PluginState = self.state()?;
        self.plugins()?.__guest(self.name()).ok_or_else(|| format!("the plugin is not running; it has {state}"))
    }

    /// Writes a file into the plugin's data folder.
    pub fn write(&self, file: &str, bytes: &[u8]) -> Result<(), String> {
        let folder = self.data.path().join(folder_name(self.name()));
        std::fs::create_dir_all(&folder)
            .and_then(|()| std::fs::write(folder.join(file), bytes))
            .map_err(|error| error.to_string())
    }

    /// Whether the server may have this command: the host file names it, or the plugin needs others, which may offer it.
    fn may_exist(&self, command: &str) -> bool {
        let (plugin, name): (Option<&str>, &str) =
            command.split_once('/').map_or((None, command), |(plugin, name)| (Some(plugin), name));
        let is_it = |known: &CommandInfo| known.name == name && plugin.is_none_or(|plugin| plugin == known.plugin);
        let has_others: bool = !self.package.metadata().soft_dependencies.is_empty();
        self.host.file.commands.iter().any(is_it) || (has_others && plugin != Some(self.name()))
    }

    /// Gives the builder a stand-in for each command that the test has named or that the plugin may call.
    fn with_commands(&self, mut builder: ManagerBuilder) -> Result<ManagerBuilder, String> {
        let permitted = self.package.metadata().permissions.iter().filter_map(|it| it.strip_prefix("command:"));
        for command in permitted.filter(|command| self.may_exist(command) && !self.stand_ins.has(command)) {
            self.stand_ins.set_command(command, Value::Nil);
        }
        let mut offers: BTreeMap<String, Vec<String>> = BTreeMap::new();
        for command in self.stand_ins.commands() {
            let stand_ins: Arc<StandIns> = Arc::clone(&self.stand_ins);
            match command.split_once('/') {
                Some((plugin, name)) => offers.entry(plugin.into()).or_default().push(name.into()),
                None => {
                    builder =
                        builder.command(&command.clone(), "", move |_, argument| answer(&stand_ins, &command, argument))
                }
            }
        }
        for (plugin, names) in offers {
            let own: &str = self.name();
            let manifest: Json = json!({ "name": plugin, "version": "1", "load-before": [own] });
            let metadata: Metadata =
                Metadata::from_json("a command's name".as_ref(), manifest).map_err(|error| error.to_string())?;
            let stand_ins: Arc<StandIns> = Arc::clone(&self.stand_ins);
            builder = builder.package(Package::new(metadata, move || Offering(names.clone(), Arc::clone(&stand_ins))));
        }
        Ok(builder)
    }

    pub fn load(&mut self) -> Result<(), String> {
        if self.has_loaded() {
            return Err("the plugin has been loaded; to load it again, call `host:reload()`".into());
        } else if self.stored.entries().next().is_some() {
            self.write("storage.cbor", &self.stored.to_backup())?;
        }
        let log: Log = self.log.clone();
        let builder: ManagerBuilder = PluginManager::builder(&self.bus)
            .package(self.package.clone())
            .data_folder(self.data.path())
            .api_version(self.host.file.api.clone())
            .queue(&self.queue)
            .grant(|_, _| true)
            .logger(move |record| log.push(record.level, record.message.to_owned()))
            .__stand_in(self.events.clone(), self.globals.values().cloned().collect());
        self.plugins = Some(self.with_commands(builder)?.build().map_err(|error| error.to_string())?);
        if let PluginState::Failed(error) = self.state()? {
            self.log.take_errors();
            return Err(error.to_string());
        }
        self.announce("plugin:enabled")
    }

    pub fn reload(&self) -> Result<(), String> {
        block_on(self.plugins()?.reload(self.name())).map_err(|error| error.to_string())?;
        self.announce("plugin:disabled").and_then(|()| self.announce("plugin:enabled"))
    }

    /// The plugin listens to the host file's events, so it does not hear the manager's own.
    fn announce(&self, event: &str) -> Result<(), String> {
        self.fire(event, json!({ "name": self.name(), "version": self.package.metadata().version }).into()).map(drop)
    }

    pub fn fire(&self, event: &str, fields: Value) -> Result<(Outcome, GuestEvent), String> {
        let plugins: &PluginManager = self.plugins()?;
        let fired = match self.events.iter().find(|known| known.name == event) {
            Some(schema) => stand_in::fire(&self.bus, schema, fields, |kind| self.stand_ins.plain(kind)),
            None => plugins.fire(event, fields),
        };
        fired.map_err(|error| error.to_string())
    }

    /// Moves the clock from one timer to the next, and runs each.
    pub fn advance(&self, mut time: Duration) -> Result<(), String> {
        self.plugins()?;
        let mut at_once: usize = 0;
        for _ in 0..MAX_TICKS {
            self.queue.drain(Budget::all());
            let next: Duration = self.queue.__time_to_next().unwrap_or(Duration::MAX);
            at_once = if next.is_zero() { at_once + 1 } else { 0 };
            if next.is_zero() && at_once < TICKS_AT_ONCE {
                continue;
            } else if time.is_zero() {
                return Ok(());
            }
            let step: Duration = time.min(if next.is_zero() { TICK } else { next });
            self.clock.advance(step);
            time -= step;
        }
        Err(format!("the plugin's timers have run {MAX_TICKS} times; move the clock by less at once"))
    }

    /// Unloads the plugin, so that its last hooks run.
    pub fn shut_down(&mut self) {
        if let Some(plugins) = self.plugins.take() {
            block_on(plugins.shutdown());
        }
    }
}
