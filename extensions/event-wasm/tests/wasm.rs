//! WebAssembly plugins: a real guest, built from `guests/assemblyscript/every-call.ts`, and faulty ones in WAT.

use event_plugin::guest::{GuestEvent, Limits, Value};
use event_registry::prelude::*;
use event_wasm::WasmLoader;
use guest_tests::{Host, Probe, block_on, hasty, patient};
use serde_json::json;

const REAL: &[u8] = include_bytes!("every-call.wasm");

fn manifest(name: &str) -> Vec<u8> {
    format!("name = '{name}'\nversion = '1.0.0'\nmain = 'main.wasm'\ndependencies.maths = '1'\npermissions = ['fire:test:ping', 'command:double']").into_bytes()
}

fn host(limits: Limits, component: &[u8]) -> Host {
    let files = [
        ("guest/plugin.toml", &manifest("guest")[..]),
        ("guest/main.wasm", component),
        ("data/guest/config.toml", b"id = 9007199254740993"),
    ];
    Host::new(WasmLoader::new(limits).unwrap(), &files)
}

#[test]
fn a_real_guest_reads_and_changes_every_kind_of_field() {
    let host = host(patient(), REAL);
    let mut probe = Probe {
        order: "edit",
        text: "é".into(),
        big: u64::MAX,
        ratio: 1.0,
        tags: vec!["t".into()],
        note: Some("n".into()),
        ..Probe::default()
    };
    assert_eq!(host.bus.fire(&mut probe).cancelled_by().unwrap().owner(), Some("guest"));
    let tags = vec!["t".into(), "wasm".into()];
    assert_eq!(
        probe,
        Probe {
            order: "edit",
            count: 1,
            text: "é 🙂".into(),
            big: u64::MAX - 1,
            ratio: 0.5,
            tags,
            cancelled: true,
            ..Probe::default()
        }
    );
    let table = host.bus.explain::<Probe>().to_string();
    assert!(
        table.lines().last().unwrap().split_whitespace().eq([
            "2",
            "guest#1",
            "Monitor",
            "default",
            "ignore_cancelled",
            "guest",
            "main.wasm:1:1"
        ]),
        "{table}"
    );
}

#[test]
fn a_real_guest_has_config_commands_events_of_its_own_and_a_lifecycle() {
    let host = host(patient(), REAL);
    assert_eq!(host.plugins.call("config", &json!(null)), Ok(json!({ "id": 9_007_199_254_740_993_u64 })));
    assert_eq!(host.plugins.call("relay", &json!(21)), Ok(json!(42)));
    assert!(host.plugins.call("relay", &json!("x")).unwrap_err().to_string().contains("wrong arguments"));
    let rust = |event: &mut GuestEvent| {
        event.cancel();
        event.set("n", Value::Int(7))
    };
    host.bus.on::<GuestEvent>().handle(rust).unwrap();
    assert_eq!(host.probe("own").text, "7 1");
    assert_eq!([host.probe("leave").count, host.probe("").count], [2, 0]);
    block_on(host.plugins.reload("guest")).unwrap();
    assert_eq!(
        (host.probe("").count, host.errors(), host.log.take()),
        (1, vec![], vec!["[guest] warning: goodbye".into()])
    );
}

#[test]
fn a_real_guests_mistakes_are_reported_and_undone_until_it_is_stopped() {
    let host = host(patient(), REAL);
    assert_eq!(host.refused("misspell"), "main.wasm: `test:probe`: unknown field `txet`; did you mean `text`?");
    assert!(host.refused("mistype").ends_with("expected text, got 1"));
    assert!(host.probe("monitor").count == 3 && host.errors()[0].contains("a monitor only reads"));
    assert!(host.probe("again").count == 4 && host.errors()[0].contains("cannot be called from within its own call"));

    host.probe("abort");
    host.settle();
    assert!(host.errors()[0].contains("unreachable") && host.log.take()[0].contains("every-call.ts:"));
    assert_eq!(host.probe("").count, 1, "it starts afresh");

    (0..5).for_each(|_| assert_eq!(host.refused("fail"), "main.wasm: as ordered"));
    assert!(host.failure("guest").contains("failed 5 times in a row"));
}

#[test]
fn two_threads_take_turns_in_one_plugin_whose_memory_stays_flat() {
    let mut limits = patient();
    limits.memory = 1 << 20;
    let host = host(limits, REAL);
    std::thread::scope(|scope| {
        (0..2).for_each(|_| drop(scope.spawn(|| (0..10_000).for_each(|_| assert_eq!(host.ping(), 1)))))
    });
    assert_eq!(host.errors(), [""; 0]);
}

/// A guest that subscribes to `test:probe`. Its handler cancels the event and then runs `handle`.
fn module(load: &str, handle: &str, extra: &str) -> Vec<u8> {
    let host = "\"event-registry:plugin/host@0.1.0\"";
    let text = format!(
        r#"(module
        (import {host} "subscribe" (func $subscribe (param i32 i32 i32 i32 i32 i32 i32)))
        (import {host} "set" (func $set (param i32 i32 i32 i64 i32 i32)))
        (import {host} "log" (func $log (param i32 i32 i32)))
        (memory (export "memory") 4)
        (data (i32.const 100) "test:probe")
        (data (i32.const 120) "cancelled")
        (data (i32.const 140) "\ff\fe")
        (func (export "cabi_realloc") (param i32 i32 i32 i32) (result i32) (i32.const 1024))
        (func (export "load") (result i32)
            (call $subscribe (i32.const 100) (i32.const 10) (i32.const 0) (i32.const 2) (i32.const 0) (i32.const 0) (i32.const 32))
            {load} (i32.const 0))
        (func (export "unload") (result i32) (i32.const 0))
        (func $handle (export "handle") (param i32) (result i32) (local $at i32)
            (call $set (i32.const 120) (i32.const 9) (i32.const 1) (i64.const 1) (i32.const 0) (i32.const 32))
            {handle} (i32.const 0))
        (func (export "command") (param i32 i32 i32) (result i32) (i32.const 0))
        {extra})"#
    );
    wat::parse_str(text).unwrap()
}

fn faulty(load: &str, handle: &str, extra: &str) -> Vec<u8> {
    componentize::componentize(module(load, handle, extra)).unwrap()
}

#[test]
fn a_fault_is_reported_and_undone_while_other_plugins_go_on() {
    assert!(host(patient(), &faulty("", "", "")).probe("").cancelled);
    // 1,000 items of a list, each of which points at the same 200,000 bytes of text.
    let aliases = "(loop $fill
        (i32.store offset=2048 (local.get $at) (i32.const 5)) (i32.store offset=2056 (local.get $at) (i32.const 20000))
        (i32.store offset=2060 (local.get $at) (i32.const 200000))
        (br_if $fill (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 16))) (i32.const 16000))))
        (call $set (i32.const 120) (i32.const 9) (i32.const 6) (i64.const 2048) (i32.const 1000) (i32.const 32))";
    for (limits, code, extra, expected) in [
        (hasty(), "(loop (br 0))", "", "the call took longer than 100ms"),
        (patient(), "unreachable", "", "unreachable"),
        (patient(), "(drop (i32.div_u (i32.const 1) (i32.const 0)))", "", "divide by zero"),
        (patient(), "(drop (i32.load (i32.const -8)))", "", "out of bounds"),
        (patient(), "(call $deep)", "(func $deep (call $deep))", "call stack exhausted"),
        (patient(), "(loop (drop (memory.grow (i32.const 1))) (br 0))", "", "the plugin may use 16777216 bytes"),
        (
            patient(),
            "(drop (table.grow (ref.null func) (i32.const 9000000)))",
            "(table 1 funcref)",
            "not enough memory",
        ),
        (patient(), "(call $log (i32.const 1) (i32.const -16) (i32.const 8))", "", "out of bounds"),
        (patient(), "(call $log (i32.const 1) (i32.const 140) (i32.const 2))", "", "utf-8"),
        (patient(), "(call $log (i32.const 9) (i32.const 100) (i32.const 2))", "", "discriminant"),
        (patient(), "(return (i32.const -4))", "", "out of bounds"),
        (patient(), aliases, "", "too much data"),
    ] {
        let host = host(limits, &faulty("", code, extra));
        let error = host.refused("");
        assert!(error.starts_with("main.wasm: ") && error.contains(expected), "{code}: {error}");
        assert_eq!(host.plugins.call("double", &json!(1)), Ok(json!(2)));
    }
}

#[test]
fn a_plugin_that_keeps_crashing_is_restarted_and_then_stopped_without_harm_to_another() {
    let host = host(patient(), &faulty("", "unreachable", ""));
    host.write("good/plugin.toml", &manifest("good"));
    host.write("good/main.wasm", &faulty("", "", ""));
    block_on(host.plugins.load_all()).unwrap();
    for _ in 0..5 {
        assert_eq!(host.state("guest"), "loaded");
        assert!(host.probe("").cancelled && host.errors().len() == 1);
        host.settle();
    }
    assert!(host.state("guest").starts_with("failed: it was stopped: crash 5 of at most 5"), "{}", host.state("guest"));
    assert!(host.probe("").cancelled && host.errors().is_empty());
}

#[test]
fn a_file_that_cannot_run_fails_with_its_cause() {
    let mut damaged = REAL.to_vec();
    damaged[200..600].fill(0xff);
    let wasi =
        wat::parse_str(r#"(component (import "wasi:cli/environment@0.2.0" (instance (export "x" (func)))))"#).unwrap();
    for (limits, component, expected) in [
        (hasty(), faulty("(loop (br 0))", "", ""), "the call took longer than 1s"),
        (hasty(), faulty("", "", "(func $hang (loop (br 0))) (start $hang)"), "the call took longer than 1s"),
        (patient(), faulty("", "", "(table 9000000 funcref)"), "not enough memory"),
        (patient(), module("", "", ""), "this is a core module"),
        (patient(), damaged, "no valid component"),
        (patient(), REAL[..REAL.len() / 2].to_vec(), "no valid component"),
        (patient(), Vec::new(), "no valid component"),
        (patient(), wasi, "which has no WASI"),
        (patient(), wat::parse_str("(component)").unwrap(), "does not fit the world"),
        (patient(), vec![0; (16 << 20) + 1], "larger than 16 MiB"),
    ] {
        let host = host(limits, &component);
        assert!(host.state("guest").contains(expected), "{}", host.state("guest"));
        assert!(!host.bus.has_listeners::<Probe>());
    }
    let alone = Host::new(WasmLoader::new(patient()).unwrap(), &[("alone.wasm", REAL)]);
    assert!(alone.state("alone.wasm").contains("in a folder with a plugin.toml"));
}
