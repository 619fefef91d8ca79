//! Guests from the Rust and Python toolchains. `scripts/guests` builds them, and runs the tests that need them.

use std::time::Duration;

use event_plugin::ManagerBuilder;
use event_plugin::guest::{GuestEvent, Limits, Value, rust_definitions};
use event_registry::Cancellable;
use event_wasm::WasmLoader;
use guest_tests::game::{Cause, Mode, Move, Position};
use guest_tests::{Host, Ping, Probe, block_on, patient};
use serde_json::json;

#[test]
fn the_rust_guests_definitions_are_those_of_this_host() {
    let (path, now) =
        (concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/rust-guest/src/host.rs"), rust_definitions().unwrap());
    if std::env::var_os("OVERWRITE").is_some() {
        std::fs::write(path, &now).unwrap();
    }
    assert!(std::fs::read_to_string(path).unwrap() == now, "run this test with OVERWRITE=1");
}

fn host(limits: Limits, file: &str, permissions: &str) -> Host {
    host_with(limits, file, permissions, |builder| builder)
}

fn host_with(
    limits: Limits,
    file: &str,
    permissions: &str,
    adjust: impl FnOnce(ManagerBuilder) -> ManagerBuilder,
) -> Host {
    let folder = std::path::PathBuf::from(std::env::var("BUILT_GUESTS").expect("scripts/guests sets it"));
    let manifest = format!(
        "name = 'guest'\nversion = '1'\nmain = 'main.wasm'\ndefault-config = 'speed = 3'\npermissions = [{permissions}]"
    );
    let files =
        [("guest/plugin.toml", manifest.as_bytes()), ("guest/main.wasm", &std::fs::read(folder.join(file)).unwrap())];
    let loader = WasmLoader::new(limits).unwrap().cache_folder(folder.join("cache")).unwrap();
    Host::with(&files, |builder| adjust(builder.loader(loader)))
}

pub fn rust(limits: Limits, permissions: &str) -> Host {
    let host = host(limits, "rust.wasm", permissions);
    assert_eq!(host.state("guest"), "loaded");
    host
}

pub fn answer(host: &Host, order: &str, text: &str) -> String {
    let mut probe = Probe { order, text: text.into(), big: 20, ..Probe::default() };
    host.bus.fire(&mut probe);
    assert_eq!(host.errors(), [""; 0]);
    probe.text
}

#[test]
#[ignore = "needs scripts/guests"]
fn a_rust_guest_has_typed_events_objects_timers_storage_and_commands() {
    let mut limits = patient();
    limits.objects = 3;
    let host = rust(limits, "'command:double', 'fire:test:ping'");
    let (ann, bob) = (host.player("ann"), host.player("bob"));
    for _ in 0..2 {
        let mut expected =
            Move { to: Position { x: 1, y: 64 }, mode: Mode::Creative, speed: 3.0, ..Move::new(&ann, "edit") };
        (expected.slots[1], expected.cause) = (Some("axe".into()), Cause::Pushed(Box::new(Cause::Thrown(None))));
        expected.scores.insert("deaths".into(), vec![1]);
        assert_eq!((host.walk(&ann, "edit").0, host.errors()), (expected, vec![]));
        assert_eq!(
            [host.chat.take(), host.log.take()],
            [["ann: hi ann"], ["[guest] info: thrown: Pushed(Thrown(None))"]]
        );
    }
    assert!(
        host.bus.explain::<Move>().to_string().contains("rust-guest/src/lib.rs:30"),
        "{}",
        host.bus.explain::<Move>()
    );

    assert_eq!([&ann, &bob, &ann].map(|player| host.walk(player, "count").0.to.x), [1, 1, 2]);
    assert_eq!(host.plugins.call("players", &json!(10)), Ok(json!(12)));
    for name in ["c", "d", "e", "f"] {
        host.walk(&ann, "forget");
        assert_eq!(
            (host.walk(&host.player(name), "count").0.to.x, host.errors()),
            (1, vec![]),
            "dropped handles are released"
        );
    }

    host.walk(&bob, "follow");
    assert_eq!([&ann, &bob].map(|player| host.walk(player, "").0.speed), [1.0, 9.0]);
    host.walk(&ann, "timers");
    let tick = || (host.tick(), host.chat.take().join(",")).1;
    assert_eq!([tick(), tick(), tick()], ["all: often", "", ""]);

    host.bus.on::<Ping>().handle(|ping| ping.n += 1).unwrap();
    assert_eq!([answer(&host, "call", ""), answer(&host, "fire", "")], ["42", "2"]);

    assert_eq!(host.refused_move(&ann, "home"), "main.wasm: no home");
    host.walk(&ann, "sethome");
    block_on(host.plugins.reload("guest")).unwrap();
    assert_eq!(host.log.take(), ["[guest] info: Some(Reload)"]);
    assert_eq!(host.walk(&ann, "home").1.0["ann"], Position { x: 1, y: 2 });
}

#[test]
#[ignore = "needs scripts/guests"]
fn a_rust_guests_panic_has_its_place_and_its_sleep_has_a_limit() {
    let mut limits = patient();
    limits.call_time = Duration::from_secs(1);
    let host = rust(limits, "");
    assert!(host.probe("panic").cancelled);
    host.settle();
    for said in [host.errors().remove(0), host.log.take().remove(0)] {
        assert!(said.contains("panicked at tests/rust-guest/src/lib.rs:") && said.ends_with(": as ordered"), "{said}");
    }
    // A runtime without a timer, whose only thread is the one that waits.
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    assert_eq!(runtime.block_on(async { answer(&host, "sleep", "") }), "()");
    assert!(host.bus.fire(&mut Probe { order: "sleep", big: 3_600_000, ..Probe::default() }).is_cancelled());
    assert!(host.errors()[0].contains("the call took longer than 1s"));
}

#[test]
#[ignore = "needs scripts/guests"]
fn a_rust_guest_has_files_only_in_its_data_folder_and_only_if_granted() {
    let host = rust(patient(), "");
    assert_eq!(["clock", "env", "write"].map(|order| answer(&host, order, "note.txt")), ["true", "0", "false"]);
    let host = rust(patient(), "'files'");
    let outside = host.path("outside.txt");
    assert_eq!(
        ["note.txt", "../note.txt", outside.to_str().unwrap()].map(|path| answer(&host, "write", path)),
        ["true", "false", "false"]
    );
    assert!(host.path("data/guest/note.txt").is_file() && !host.path("data/note.txt").exists() && !outside.exists());
}

#[test]
#[ignore = "needs scripts/guests"]
fn what_a_guest_with_wasi_calls_runs_in_its_callers_runtime() {
    let flavor = || format!("{:?}", tokio::runtime::Handle::try_current().map(|runtime| runtime.runtime_flavor()).ok());
    let logged = event_tests::Log::default();
    let sink = logged.clone();
    let host = host_with(patient(), "rust.wasm", "'command:runtime'", |builder| {
        builder.command("runtime", "", move |_, ()| Ok(flavor())).logger(move |_| sink.push(flavor()))
    });
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    assert_eq!(runtime.block_on(async { answer(&host, "runtime", "") }), "Some(CurrentThread)");
    assert_eq!([answer(&host, "runtime", ""), flavor()], ["None", "None"]);
    assert_eq!(logged.take(), ["Some(CurrentThread)", "None"]);
}

#[test]
#[ignore = "needs scripts/guests"]
fn a_rust_guest_drops_the_listeners_that_the_host_has_removed_with_their_target() {
    let mut limits = patient();
    limits.objects = 10;
    let host = rust(limits, "");
    let stays = host.player("stays");
    host.walk(&stays, "join");
    for n in 0..1_100 {
        let player = host.player(&n.to_string());
        host.walk(&player, "join");
        assert_eq!((host.bus.unregister_target(&player), host.errors()), (1, vec![]));
    }
    assert_eq!(host.walk(&stays, "").0.speed, 5.0);
}

#[test]
#[ignore = "needs scripts/guests"]
fn a_count_in_a_rust_guests_memory_is_exact_through_reloads() {
    let host = rust(patient(), "");
    let counted = guest_tests::under_load(
        || i64::from(!answer(&host, "tally", "").is_empty()),
        || (0..20).for_each(|_| block_on(host.plugins.reload("guest")).unwrap()),
    );
    assert_eq!(answer(&host, "tally", ""), (counted + 1).to_string());
}

#[test]
#[ignore = "needs scripts/guests"]
fn a_python_guest_runs_once_the_limits_allow_its_size() {
    assert!(host(patient(), "python.wasm", "").state("guest").contains("`Limits::component`"));
    let mut limits = patient();
    (limits.component, limits.instances, limits.memory) = (64 << 20, 64, 256 << 20);
    let host = host(limits, "python.wasm", "");
    assert_eq!(
        (host.state("guest"), host.ping(), host.log.take()),
        ("loaded".into(), 1, vec!["[guest] info: hello from Python".into()])
    );
    assert_eq!(
        host.plugins.call("abilities", &json!(null)),
        Ok(json!({ "clock": true, "random": true, "files": false, "network": false }))
    );
}

#[test]
#[ignore = "needs scripts/guests"]
fn a_rust_guests_tasks_wait_for_the_clock_and_for_answers() {
    let host = rust(patient(), "");
    let (ann, bob, gone) = (host.player("ann"), host.player("bob"), host.player("gone"));
    for (player, order) in [(&ann, "task"), (&bob, "cancelled task"), (&gone, "task")] {
        host.walk(player, order);
    }
    drop(gone);
    assert_eq!(host.chat.take(), ["ann: wait", "bob: wait", "gone: wait"]);
    host.tick();
    assert_eq!(host.tick_until("home"), ["ended: ann", "ann: home 3"]);
    assert_eq!(host.log.take(), ["[guest] error: a timer failed: main.wasm: `Player:name`: this `Player` is gone"]);
}

#[test]
#[ignore = "needs scripts/guests"]
fn a_rust_guest_gives_reasons_asks_for_objects_and_orders_its_handlers() {
    let host = rust(patient(), "");
    let (ann, bob) = (host.player("ann"), host.player("bob"));
    host.walk(&ann, "count");
    host.walk(&bob, "count");
    drop(bob);
    let outcome = host.bus.fire_with(&mut Default::default(), &mut Move::new(&ann, "mute"));
    assert!(matches!(outcome.cancel_reason(), Some("[Ok(true), Ok(false)]" | "[Ok(false), Ok(true)]")), "{outcome:?}");
    host.walk(&ann, "order");
    assert_eq!(host.walk(&ann, "").0.to.x, 1234);
}

#[test]
#[ignore = "needs scripts/guests"]
fn a_rust_guest_declares_and_fires_an_event_of_its_own() {
    let host = rust(patient(), "");
    let handler = |done: &mut GuestEvent| {
        assert_eq!((done.name(), done.get("quest")), ("guest:done", Ok(&Value::Text("dig".into()))));
        assert!(done.set("rewards", Value::Text("all".into())).is_err());
        done.set_cancelled(true);
        done.set("rewards", Value::List(vec![Value::Int(1), Value::Int(2)]))?;
        done.set("bonus", Value::Int(3))
    };
    host.bus.on::<GuestEvent>().handle(handler).unwrap();
    assert_eq!(answer(&host, "own", ""), "[1, 2] Some(3.0) true");
}
