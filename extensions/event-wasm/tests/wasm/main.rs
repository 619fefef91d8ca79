//! WebAssembly plugins: real guests, built from `guests/assemblyscript/every-call.ts`, and faulty ones in WAT.

mod both_versions;
mod cache;
mod faults;
mod files;
mod game;
mod toolchains;

use event_plugin::guest::Limits;
use event_wasm::WasmLoader;
use guest_tests::Host;

const REAL: &[u8] = include_bytes!("../every-call.wasm");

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
