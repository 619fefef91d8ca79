//! Lua plugins, from their files to their limits.

mod events;
mod files;
mod sandbox;

use event_lua::LuaLoader;
use event_plugin::guest::Limits;
use guest_tests::{Host, patient};

fn host(limits: Limits, files: &[(&str, &[u8])]) -> Host {
    Host::new(LuaLoader::new(limits).unwrap(), files)
}

/// A script whose load hook is `body`, which starts on line 2.
fn script(name: &str, body: &str) -> Vec<u8> {
    let permissions = "{ 'fire:test:ping', 'command:double', 'command:forbidden' }";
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
