//! What the interface 0.2.0 adds, and the promises that a host keeps for components.

use event_plugin::guest::Limits;
use event_wasm::WasmLoader;
use guest_tests::game::{Mode, Move, Position};
use guest_tests::{Host, Probe, block_on, hasty, patient};
use serde_json::json;

use crate::{REAL, manifest};

fn host(limits: Limits) -> Host {
    let files = [
        ("guest/plugin.toml", &manifest("guest")[..]),
        ("guest/main.wasm", REAL),
        ("guest/default-config.toml", b"moves = true"),
    ];
    Host::new(WasmLoader::new(limits).unwrap(), &files)
}

#[test]
fn records_enums_lists_with_gaps_and_methods_work() {
    let host = host(patient());
    let ann = host.player("ann");
    // The second call is handed the fields that the first has asked for.
    for _ in 0..2 {
        let expected = Move { to: Position { x: 1, y: 64 }, mode: Mode::Creative, ..Move::new(&ann, "edit") };
        assert_eq!((host.walk(&ann, "edit").0, host.chat.take()), (expected, vec!["ann: hi ann 64".into()]));
    }
    assert_eq!(host.walk(&ann, "teleport").1.0["ann"], Position { x: 1, y: 2 });
    assert!(host.refused_move(&ann, "misspell").contains("did you mean `creative`?"));
    assert!(host.refused_move(&ann, "huge").contains("too large for a 32-bit float"));
}

#[test]
fn a_handle_lasts_while_it_is_kept_and_its_object_lives() {
    let host = host(patient());
    let (ann, bob) = (host.player("ann"), host.player("bob"));
    host.walk(&ann, "borrow");
    assert!(host.refused_move(&ann, "greet").contains("no longer valid"));
    for (player, order) in [(&ann, "keep"), (&ann, "greet"), (&bob, "greet")] {
        host.walk(player, order);
    }
    assert_eq!(host.chat.take(), ["ann: same", "ann: other"]);
    drop(ann);
    assert!(host.refused_move(&bob, "greet").contains("this `Player` is gone"));
    host.walk(&bob, "release");
    assert!(host.refused_move(&bob, "greet").contains("no longer valid"));
}

#[test]
fn a_guest_listens_to_one_target_and_has_timers() {
    let host = host(patient());
    let (ann, carol) = (host.player("ann"), host.player("carol"));
    host.walk(&ann, "follow");
    assert_eq!([&ann, &carol].map(|player| host.walk(player, "").0.speed), [9.0, 1.0]);
    host.walk(&ann, "timers");
    let tick = || (host.tick(), host.chat.take().join(",")).1;
    assert_eq!([tick(), tick()], ["all: once,all: again", "all: again"]);
    host.walk(&ann, "cancel");
    assert_eq!(tick(), "");
}

#[test]
fn storage_outlasts_a_crash_and_a_reload_and_the_hooks_learn_why() {
    let host = host(patient());
    let visit = || host.plugins.call("visit", &json!(null)).unwrap();
    assert_eq!(visit(), 101);
    block_on(host.plugins.reload("guest")).unwrap();
    assert_eq!(
        (visit(), host.log.take()),
        (json!(102), vec!["[guest] info: saving".into(), "[guest] warning: reload".into()])
    );
    host.probe("abort");
    host.settle();
    assert_eq!(visit(), 103);
}

#[test]
fn a_guard_denies_when_it_fails_while_it_restarts_and_once_it_is_stopped() {
    let host = host(patient());
    let denies = |text: &str| host.bus.fire(&mut Probe { text: text.into(), ..Probe::default() }).is_cancelled();
    for _ in 0..7 {
        host.walk(&host.player("ann"), "guard");
        assert_eq!([denies("error"), denies("hello"), denies("trap")], [true, false, true]);
        host.settle();
        assert_eq!(host.state("guest"), "loaded");
    }
    host.walk(&host.player("ann"), "guard");
    (0..5).for_each(|_| drop(host.probe("fail")));
    host.failure("guest");
    assert!(denies("hello"));
    block_on(host.plugins.disable("guest")).unwrap();
    assert!(!denies("hello"));
}

#[test]
fn crashes_count_only_in_a_row() {
    let host = host(hasty());
    for order in ["abort", "hang"].repeat(4) {
        host.probe(order);
        host.settle();
        assert_eq!((host.errors().is_empty(), host.probe("").count), (false, 1));
    }
}

#[test]
fn a_flood_of_messages_is_cut_short() {
    let host = host(patient());
    host.probe("flood");
    let log = host.log.take();
    assert!(log.len() < 500 && log.iter().any(|line| line.contains("it logs too much")), "{}", log.len());
}

#[test]
fn a_component_gives_reasons_orders_its_handlers_asks_for_objects_and_waits_for_answers() {
    let host = host(patient());
    let (ann, bob) = (host.player("ann"), host.player("bob"));
    let reason = || {
        let outcome = host.bus.fire_with(&mut Default::default(), &mut Move::new(&ann, "reason"));
        outcome.cancel_reason().map(String::from)
    };
    host.walk(&bob, "keep");
    assert_eq!(reason().unwrap(), "it is here");
    drop(bob);
    assert_eq!(reason().unwrap(), "it is gone");

    host.walk(&ann, "ask");
    assert_eq!(host.tick_until("all: "), ["ended: ann", "all: home 3"]);
    host.walk(&host.player(""), "ask");
    assert_eq!(host.tick_until("all: ")[1], "all: `Server:look_up`: nobody has that name");
    assert!(host.refused_move(&ann, "block").ends_with("it answers later, so only a task can call it"));
    assert_eq!(host.chat.take(), [""; 0], "the refused call was not begun");

    host.walk(&ann, "order");
    assert_eq!(host.walk(&ann, "").0.speed, 2.0);
}

#[test]
fn a_components_memory_is_given_with_its_limit() {
    let memory = host(patient()).plugins.plugins()[0].usage.memory.unwrap();
    assert!((64 << 10..1 << 20).contains(&memory.used) && memory.limit == patient().memory, "{memory:?}");
}

#[test]
fn one_component_can_have_more_memory_than_the_others() {
    let mut tight = patient();
    tight.memory = 1;
    let loader = WasmLoader::new(tight).unwrap().limits_for("guest", patient()).unwrap();
    let (guest, other) = (manifest("guest"), manifest("other"));
    let files =
        [("a/plugin.toml", &guest[..]), ("a/main.wasm", REAL), ("b/plugin.toml", &other[..]), ("b/main.wasm", REAL)];
    let host = Host::new(loader, &files);
    assert!(host.state("other").contains("the plugin may use 1 bytes"), "{}", host.state("other"));
    assert_eq!(host.probe("flood").count, 1);
}
