//! A guest's handler that reads two fields and writes one, beside the cheapest way to hand its VM the same data, with
//! no limits, checks or rollback.

use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::process::Command;

use event_benches::{Contender, at_most, race, repeat};
use event_plugin::guest::Limits;
use event_plugin::{Expose, Loader, PluginManager};
use event_registry::prelude::*;
use mlua::{Function, Lua, LuaString, Table};
use seq_macro::seq;
use wasmtime::component::{Component, Linker, TypedFunc};
use wasmtime::{Engine, Store};

#[derive(Event, Expose, Default)]
#[event(name = "bench:add")]
struct Add {
    #[expose(read)]
    left: i32,
    #[expose(read)]
    right: i32,
    #[expose(write)]
    sum: i32,
}

seq!(N in 0..27 {
    /// The same three, after 27 that the guest does not touch.
    #[derive(Event, Expose, Default)]
    #[event(name = "bench:wide")]
    struct Wide {
        #(
            #[expose(write)]
            text_~N: String,
        )*
        #[expose(read)]
        left: i32,
        #[expose(read)]
        right: i32,
        #[expose(write)]
        sum: i32,
    }

    fn wide() -> Wide {
        Wide { #(text_~N: "some text".into(),)* left: 2, right: 3, sum: 0 }
    }
});

const HANDLER: &str = "function(add) add.sum = add.left + add.right end";
/// Built from `guests/assemblyscript/add.ts`.
const COMPONENT: &[u8] = include_bytes!("add.wasm");

const RUST_GUEST: &str = "mod host;

#[event_guest::event_handler]
fn add(add: &mut host::BenchAdd) { add.sum = add.left + add.right; }

#[event_guest::event_handler]
fn wide(add: &mut host::BenchWide) { add.sum = add.left + add.right; }
";

/// Builds that as `eventctl pack` builds a new plugin.
fn rust_component() -> Vec<u8> {
    let root: &Path = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let folder: PathBuf = root.join("target/rust-guest-bench");
    let library: String = format!("{{ path = {:?} }}", root.join("guests/rust"));
    let manifest: String = std::fs::read_to_string(root.join("eventctl/templates/cargo.txt")).unwrap();
    std::fs::create_dir_all(folder.join("src")).unwrap();
    std::fs::write(folder.join("Cargo.toml"), manifest.replace("$NAME", "add").replace("$LIBRARY", &library)).unwrap();
    std::fs::write(folder.join("src/lib.rs"), RUST_GUEST).unwrap();
    std::fs::write(folder.join("src/host.rs"), event_plugin::guest::rust_definitions().unwrap()).unwrap();
    let mut cargo: Command = Command::new(root.join("scripts/cross-cargo"));
    cargo.args([
        "wasm32-wasip2",
        "cargo",
        "build",
        "-q",
        "--release",
        "--target",
        "wasm32-wasip2",
        "--target-dir",
        ".",
    ]);
    assert!(cargo.current_dir(&folder).status().unwrap().success());
    std::fs::read(folder.join("wasm32-wasip2/release/add.wasm")).unwrap()
}

/// Takes two integers as bytes and returns their sum as bytes, without an allocator.
const BARE_COMPONENT: &str = r#"(component
    (core module $code
        (memory (export "memory") 1)
        (func (export "realloc") (param i32 i32 i32 i32) (result i32) (i32.const 64))
        (func (export "add") (param $at i32) (param i32) (result i32)
            (i32.store (i32.const 32) (i32.add (i32.load (local.get $at)) (i32.load offset=4 (local.get $at))))
            (i32.store (i32.const 0) (i32.const 32)) (i32.store (i32.const 4) (i32.const 4)) (i32.const 0)))
    (core instance $it (instantiate $code))
    (func (export "add") (param "fields" (list u8)) (result (list u8))
        (canon lift (core func $it "add") (memory (core memory $it "memory")) (realloc (core func $it "realloc")))))"#;

fn adding<'a>(mut handle: impl FnMut(&mut Add) + 'a) -> Contender<'a> {
    repeat(move |_| {
        let mut add: Add = black_box(Add { left: 2, right: 3, sum: 0 });
        handle(&mut add);
        assert_eq!(add.sum, 5);
    })
}

fn compare(name: &str, loader: impl Loader, main: &str, code: &[u8], cheapest: impl FnMut(&mut Add)) {
    let (bus, folder) = (EventBus::new(), tempfile::tempdir().unwrap());
    let plugin = folder.path().join("add");
    std::fs::create_dir(&plugin).unwrap();
    std::fs::write(plugin.join("plugin.toml"), format!("name = 'add'\nversion = '1.0.0'\nmain = '{main}'")).unwrap();
    std::fs::write(plugin.join(main), code).unwrap();
    let plugins = PluginManager::builder(&bus).loader(loader).folder(folder.path()).build().unwrap();
    pollster::block_on(plugins.load_all()).unwrap();

    let mut event: Wide = wide();
    let thirty: Contender<'_> = repeat(|_| {
        bus.fire(black_box(&mut event));
        assert_eq!(std::mem::take(&mut event.sum), 5);
    });
    let [ours, cheapest, thirty] = race([adding(|add| drop(bus.fire(add))), adding(cheapest), thirty]);
    println!(
        "| {name} | {ours:.0} | {cheapest:.0} | {} | {thirty:.0} | {:.2} |",
        at_most(ours / cheapest, 2.5),
        thirty / ours
    );
    pollster::block_on(plugins.shutdown());
}

fn lua() {
    let lua: Lua = Lua::new();
    let (handler, table): (Function, Table) =
        (lua.load(format!("return {HANDLER}")).eval().unwrap(), lua.create_table().unwrap());
    let [left, right, sum]: [LuaString; 3] = ["left", "right", "sum"].map(|key| lua.create_string(key).unwrap());
    let script: String =
        format!("return {{ load = function(p) p:on('bench:add', {HANDLER}) p:on('bench:wide', {HANDLER}) end }}");
    compare("Lua", event_lua::LuaLoader::new(Limits::default()).unwrap(), "main.lua", script.as_bytes(), |add| {
        table.raw_set(&left, add.left).unwrap();
        table.raw_set(&right, add.right).unwrap();
        handler.call::<()>(&table).unwrap();
        add.sum = table.raw_get(&sum).unwrap();
    });
}

fn wasm(name: &str, guest: &[u8]) {
    let engine: Engine = Engine::default();
    let (component, mut store) =
        (Component::from_binary(&engine, &wat::parse_str(BARE_COMPONENT).unwrap()).unwrap(), Store::new(&engine, ()));
    let instance = Linker::new(&engine).instantiate(&mut store, &component).unwrap();
    let function: TypedFunc<(&[u8],), (Vec<u8>,)> = instance.get_typed_func(&mut store, "add").unwrap();
    let fields: &[u8] = Vec::leak([2_i32, 3].map(i32::to_le_bytes).concat());
    compare(name, event_wasm::WasmLoader::new(Limits::default()).unwrap(), "main.wasm", guest, |add| {
        add.sum = i32::from_le_bytes(function.call(&mut store, (black_box(fields),)).unwrap().0.try_into().unwrap());
    });
}

fn main() {
    println!("| guest | as a plugin | cheapest | ratio | with 30 fields | against 3 |\n|---|---|---|---|---|---|");
    lua();
    wasm("AssemblyScript", COMPONENT);
    wasm("Rust", &rust_component());
}
