//! Rust guests that were built for the host of `tests/guests`, on a later version of it that has added things.
//! `scripts/guests` builds one with today's event-guest and one with the released one.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use event_plugin::guest::Limits;
use event_plugin::{Expose, ExposeValue, PluginManager, PluginState, object};
use event_registry::prelude::*;
use event_tests::{Log, failures};
use event_wasm::WasmLoader;
use pollster::block_on;

#[derive(ExposeValue, Clone, Debug, PartialEq)]
struct Position {
    x: i32,
    y: i32,
    // New.
    world: String,
    guide: Option<Pet>,
}

#[derive(ExposeValue, Debug, PartialEq)]
enum Mode {
    Survival,
    Creative,
    // New.
    Spectator,
}

#[derive(ExposeValue, Debug, PartialEq)]
enum Cause {
    Walk,
    Pushed(Box<Cause>),
    Thrown(Option<String>),
    // New.
    Ridden { on: Pet },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Pet(u32);

#[object(by_value)]
impl Pet {}

struct Player(Log<Position>);

#[object]
impl Player {
    #[expose]
    fn name(&self) -> &str {
        "ann"
    }

    #[expose]
    fn send_message(&self, _text: &str) {}

    #[expose]
    fn teleport(&self, to: Position) -> bool {
        self.0.push(to);
        true
    }
}

#[derive(Event, Cancellable, Expose)]
#[event(name = "test:move")]
struct Move {
    #[expose(read)]
    order: &'static str,
    #[expose(read)]
    player: Arc<Player>,
    #[expose(read)]
    region: u32,
    #[expose(read)]
    from: Position,
    #[expose(write)]
    to: Position,
    #[expose(write)]
    mode: Mode,
    #[expose(write)]
    cause: Cause,
    #[expose(write)]
    slots: Vec<Option<String>>,
    #[expose(write)]
    scores: BTreeMap<String, Vec<i32>>,
    #[expose(write)]
    speed: f32,
    #[expose(write)]
    id: String,
    #[expose(write)]
    address: String,
    cancelled: bool,
}

#[derive(Event, Cancellable, Expose, Default)]
#[event(name = "test:probe")]
struct Probe {
    #[expose(read)]
    order: String,
    #[expose(write)]
    count: u8,
    #[expose(write)]
    text: String,
    #[expose(write)]
    big: u64,
    #[expose(write)]
    ratio: f64,
    #[expose(write)]
    tags: Vec<String>,
    #[expose(write)]
    note: Option<String>,
    cancelled: bool,
}

#[derive(Event, Expose, Default)]
#[event(name = "test:ping")]
#[expose(fire)]
struct Ping {
    #[expose(write)]
    n: i64,
    // New.
    #[expose(read)]
    hops: u8,
}

struct Host {
    bus: EventBus,
    plugins: PluginManager,
    failed: Log<event_registry::Failure>,
    _folder: tempfile::TempDir,
}

impl Host {
    fn new(file: &str) -> Self {
        let built = std::path::PathBuf::from(std::env::var("BUILT_GUESTS").expect("scripts/guests sets it"));
        let (bus, folder, mut limits) = (EventBus::new(), tempfile::tempdir().unwrap(), Limits::default());
        let manifest = "name = 'guest'\nversion = '1'\nmain = 'main.wasm'\ndefault-config = 'speed = 3'\npermissions = ['fire:test:ping']";
        std::fs::create_dir(folder.path().join("guest")).unwrap();
        std::fs::write(folder.path().join("guest/plugin.toml"), manifest).unwrap();
        std::fs::copy(built.join(file), folder.path().join("guest/main.wasm")).unwrap();
        (limits.call_time, limits.hook_time) = (Duration::from_secs(60), Duration::from_secs(60));
        let loader = WasmLoader::new(limits).unwrap().cache_folder(built.join("cache")).unwrap();
        let builder = PluginManager::builder(&bus).folder(folder.path()).data_folder(folder.path().join("data"));
        let plugins = builder.loader(loader).grant(|_, _| true).logger(|_| ()).build().unwrap();
        block_on(plugins.load_all()).unwrap();
        assert_eq!(plugins.state("guest"), Ok(PluginState::Loaded));
        Self { failed: failures(&bus), bus, plugins, _folder: folder }
    }

    fn walk(&self, order: &'static str, mode: Mode, cause: Cause) -> Move {
        let mut event = Move {
            order,
            player: Arc::new(Player(Log::default())),
            region: 1,
            from: Position { x: 0, y: 0, world: "home".into(), guide: None },
            to: to(),
            mode,
            cause,
            slots: vec![None; 2],
            scores: BTreeMap::new(),
            speed: 1.0,
            id: String::new(),
            address: String::new(),
            cancelled: false,
        };
        self.bus.fire(&mut event);
        event
    }

    fn errors(&self) -> Vec<String> {
        self.failed.take().iter().map(ToString::to_string).collect()
    }
}

fn to() -> Position {
    Position { x: 1, y: 2, world: "nether".into(), guide: Some(Pet(7)) }
}

#[test]
#[ignore = "needs scripts/guests"]
fn fields_that_a_guest_does_not_know_are_kept() {
    for file in ["rust.wasm", "released.wasm"] {
        let host = Host::new(file);
        assert_eq!(
            (host.walk("edit", Mode::Survival, Cause::Walk).to, host.errors()),
            (Position { y: 64, ..to() }, vec![])
        );

        let mut probe = Probe { order: "fire".into(), ..Probe::default() };
        host.bus.on::<Ping>().handle(|ping| ping.n += 1).unwrap();
        host.bus.fire(&mut probe);
        assert_eq!((&*probe.text, host.errors()), ("2", vec![]));
    }
    let host = Host::new("rust.wasm");
    let back = host.walk("back", Mode::Survival, Cause::Walk);
    assert_eq!((back.to, host.errors()), (back.from, vec![]));
    assert_eq!(host.walk("teleport", Mode::Survival, Cause::Walk).player.0.take(), [to()]);
}

#[test]
#[ignore = "needs scripts/guests"]
fn a_guest_can_tell_an_unknown_variant_and_hand_it_back() {
    let (host, ridden) = (Host::new("rust.wasm"), || Cause::Ridden { on: Pet(1) });
    assert_eq!(
        [Mode::Spectator, Mode::Creative].map(|mode| host.walk("mode", mode, ridden()).address),
        ["spectator", "known"]
    );
    let pushed = host.walk("push", Mode::Spectator, ridden());
    assert_eq!(
        (pushed.mode, pushed.cause, host.errors()),
        (Mode::Spectator, Cause::Pushed(Box::new(ridden())), vec![])
    );
}

#[test]
#[ignore = "needs scripts/guests"]
fn a_released_guest_fails_only_the_events_that_have_an_unknown_variant() {
    let host = Host::new("released.wasm");
    (0..20).for_each(|_| drop(host.walk("edit", Mode::Spectator, Cause::Walk)));
    assert!(host.errors()[0].contains("generate the host's definitions again (unknown variant `spectator`"));
    assert_eq!((host.walk("edit", Mode::Survival, Cause::Walk).mode, host.errors()), (Mode::Creative, vec![]));
    assert_eq!(host.plugins.state("guest"), Ok(PluginState::Loaded));
}
