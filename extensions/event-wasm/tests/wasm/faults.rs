//! Components that crash, hoard or do not fit.

use std::sync::{Mutex, mpsc};

use event_plugin::{Loader, Metadata, Package, PluginError};
use event_wasm::WasmLoader;
use guest_tests::{Host, Probe, block_on, hasty, patient};
use serde_json::json;

use crate::{REAL, host, manifest};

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

#[cfg(target_os = "linux")]
#[test]
fn many_sparse_memories_take_no_more_than_the_limit_and_no_descriptor() {
    event_tests::in_own_process(|| {
        let status = |key: &str| -> usize {
            let status = std::fs::read_to_string("/proc/self/status").unwrap();
            status
                .lines()
                .find_map(|line| line.strip_prefix(key))
                .unwrap()
                .trim()
                .trim_end_matches(" kB")
                .parse()
                .unwrap()
        };
        let usage =
            || (status("VmHWM:") >> 10, status("VmSize:") >> 10, std::fs::read_dir("/proc/self/fd").unwrap().count());
        let host = host(patient(), &faulty("", "", ""));
        let before = usage();
        let memory = |n| {
            format!(
                "(memory $m{n} 255) (data (memory $m{n}) (i32.const 0) \"a\") (data (memory $m{n}) (i32.const 16000000) \"z\")"
            )
        };
        host.write("sparse/plugin.toml", &manifest("sparse"));
        host.write("sparse/main.wasm", &faulty("", "", &(0..64).map(memory).collect::<String>()));
        host.write("plain/plugin.toml", &manifest("plain"));
        host.write("plain/main.wasm", &faulty("", "", ""));
        block_on(host.plugins.load_all()).unwrap();
        assert!(host.state("sparse").starts_with("failed") && host.state("plain") == "loaded");
        let after = usage();
        assert!(after.0 < before.0 + 64 && after.1 < before.1 + 1024 && after.2 == before.2, "{before:?} {after:?}");
    });
}

#[cfg(unix)]
#[test]
fn a_trap_does_not_depend_on_the_hosts_signal_handlers() {
    event_tests::in_own_process(|| {
        for code in
            ["unreachable", "(drop (i32.load (i32.const -8)))", "(drop (i32.div_u (i32.const 1) (i32.const 0)))"]
        {
            let host = host(patient(), &faulty("", code, ""));
            event_tests::die_of_faults();
            assert!(host.refused("").contains("wasm trap"));
        }
    });
}

/// Stands for a compiler: it opens `.slow` files only when told to.
struct Slow(Mutex<(mpsc::Sender<()>, mpsc::Receiver<()>)>);

impl Loader for Slow {
    fn extensions(&self) -> &[&str] {
        &["slow"]
    }

    fn open(&self, file: &std::path::Path, _: Option<Metadata>) -> Result<Package, PluginError> {
        let (began, go_on) = &*self.0.lock().unwrap();
        began.send(()).unwrap();
        Err(PluginError::file(file, None, format_args!("{:?}", go_on.recv_timeout(std::time::Duration::from_secs(60)))))
    }
}

#[test]
fn a_restart_does_not_wait_for_another_plugin_to_compile() {
    let ((began, has_begun), (go_on, may_go_on)) = (mpsc::channel(), mpsc::channel());
    let files = [("guest/plugin.toml", &manifest("guest")[..]), ("guest/main.wasm", REAL)];
    let host = Host::with(&files, |builder| {
        builder.loader(WasmLoader::new(patient()).unwrap()).loader(Slow(Mutex::new((began, may_go_on))))
    });
    host.write("x.slow", b"");
    let loading = host.plugins.load_all();
    has_begun.recv().unwrap();
    host.probe("abort");
    block_on(host.plugins.wait_for("guest", |_| host.ping() == 1)).unwrap();
    go_on.send(()).unwrap();
    block_on(loading).unwrap();
}
