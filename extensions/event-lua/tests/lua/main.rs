//! Lua plugins, from their files to their limits.

mod blame;
mod config;
mod daily;
mod debugging;
mod events;
mod files;
mod guards;
mod hooks;
mod host_file;
mod objects;
mod reloading;
mod sandbox;
mod storage;
mod tasks;
mod usage;
mod values;

use event_lua::LuaLoader;
use event_plugin::guest::Limits;
use guest_tests::{Host, patient};

fn host(limits: Limits, files: &[(&str, &[u8])]) -> Host {
    Host::new(LuaLoader::new(limits).unwrap(), files)
}

/// A script whose load hook is `body`, which starts on line 2.
fn script(name: &str, body: &str) -> Vec<u8> {
    let permissions = "{ 'fire:test:ping', 'command:double', 'command:forbidden', 'command:again' }";
    format!("return {{ name = '{name}', version = '1.0.0', permissions = {permissions}, load = function(plugin)\n{body}\nend }}").into_bytes()
}

fn loaded(body: &str) -> Host {
    let host = host(patient(), &[("a.lua", &script("a", body))]);
    assert_eq!(host.state("a"), "loaded");
    host
}

/// A handler of `Probe` that changes the event and then runs `code`, all on line 2.
fn handler(code: &str) -> String {
    format!("plugin:on('test:probe', function(e) e.count = 1; e.cancelled = true; {code} end)")
}

/// The same for `Move`.
fn on_move(code: &str) -> String {
    format!("plugin:on('test:move', function(e) e.speed = 2; {code} end)")
}

/// The manifest of a folder whose code is in `main.lua`.
fn manifest(name: &str) -> Vec<u8> {
    format!("name = '{name}'\nversion = '1.0'\nmain = 'main.lua'").into_bytes()
}

/// Whether an event with this text is denied.
fn denies(host: &Host, text: &str) -> bool {
    host.bus.fire(&mut guest_tests::Probe { text: text.into(), ..Default::default() }).is_cancelled()
}
