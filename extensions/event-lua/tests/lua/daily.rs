//! Timers, modules and default configs.

use guest_tests::{block_on, hasty, patient};

use crate::{host, loaded, manifest, script};

#[test]
fn timers_run_in_the_hosts_tick_until_they_are_cancelled_or_their_plugin_goes() {
    let host = loaded(
        "local function say(text) return function() server:broadcast(text) end end
        local often = plugin:every(1, say('often'))
        plugin:after(1.5, function() often:cancel(); plugin:every(1, say('late')) end)
        plugin:after(1, say('never')):cancel()",
    );
    let tick = || (host.tick(), host.chat.take().join(",")).1;
    assert_eq!([tick(), tick(), tick()], ["all: often", "", "all: late"]);
    block_on(host.plugins.disable("a")).unwrap();
    assert_eq!(tick(), "");
}

#[test]
fn a_timer_has_a_handlers_limits() {
    let host = host(hasty(), &[("a.lua", &script("a", "plugin:every(1, function() while true do end end)"))]);
    (0..5).for_each(|_| _ = host.tick());
    assert!(host.failure("a").contains("a timer failed 5 times in a row, last with: a.lua:2: the call took longer"));
    for (call, expected) in [
        ("plugin:every(0, print)", "at least 0.001 seconds"),
        ("plugin:after(0 / 0, print)", "at least 0 seconds"),
        ("plugin:after(print, 1)", "the seconds come first"),
        ("while true do plugin:after(1, print) end", "10000"),
    ] {
        let state = crate::host(patient(), &[("a.lua", &script("a", call))]).state("a");
        assert!(state.contains(expected), "{state}");
    }
}

fn main_with(top: &str) -> Vec<u8> {
    format!("{top}\nreturn {{ load = function(plugin) plugin:on('test:ping', function(e) e.n = n end) end }}")
        .into_bytes()
}

#[test]
fn a_module_runs_once_and_a_change_to_it_reloads_the_plugin() {
    let main = main_with("assert(require('./lib') == require('./lib/init.lua')); local n = require('./lib').n");
    let files: [(&str, &[u8]); 4] = [
        ("a/plugin.toml", &manifest("a")),
        ("a/main.lua", &main),
        ("a/lib/init.lua", b"return { n = require('../number') }"),
        ("a/number.luau", b"return 1"),
    ];
    let host = host(patient(), &files);
    assert_eq!(host.ping(), 1);
    host.write("a/number.luau", b"return 22");
    block_on(host.plugins.load_all()).unwrap();
    assert_eq!(host.ping(), 22);
}

#[test]
fn require_stays_inside_the_folder_and_names_its_cause() {
    for (path, expected) in [
        ("../b/secret", "main.lua:1: `../b/secret` is outside the plugin's folder"),
        ("/etc/passwd", "starts with `./` or `../`"),
        ("util", "as in `./util`"),
        ("./utli", "did you mean `util`?"),
        ("./util", "util.lua:2: broken"),
        ("./loop", "loop.lua"),
        ("./empty", "empty.lua returns nothing"),
        ("./link", "unknown module `link`"),
    ] {
        let host = host(
            patient(),
            &[
                ("b/secret.lua", b"return 1"),
                ("a/util.lua", b"\nerror('broken')"),
                ("a/empty.lua", b""),
                ("a/loop.lua", b"return require('./loop')"),
            ],
        );
        #[cfg(unix)]
        std::os::unix::fs::symlink(host.path("b/secret.lua"), host.path("a/link.lua")).unwrap();
        host.write("a/plugin.toml", &manifest("a"));
        host.write("a/main.lua", &main_with(&format!("require('{path}')")));
        block_on(host.plugins.load_all()).unwrap();
        assert!(host.state("a").contains(expected), "{}", host.state("a"));
    }
    assert!(host(patient(), &[("a.lua", &script("a", "require('./b')"))]).state("a").contains("put it in a folder"));
}

const DEFAULTS: &str = "# How many.\nn = 1\n[more]\nn = 10\n";

#[test]
fn a_default_config_is_written_once_fills_gaps_and_gives_the_types() {
    let main = b"return { load = function(plugin) local c = plugin:config() plugin:on('test:ping', function(e) e.n = c.n + c.more.n end) end }";
    let host = host(
        patient(),
        &[("a/plugin.toml", &manifest("a")), ("a/main.lua", main), ("a/default-config.toml", DEFAULTS.as_bytes())],
    );
    assert_eq!((host.ping(), std::fs::read_to_string(host.path("data/a/config.toml")).unwrap()), (11, DEFAULTS.into()));

    block_on(host.plugins.disable("a")).unwrap();
    host.write("data/a/config.toml", b"n = 2\nmore.n = 'ten'");
    assert!(block_on(host.plugins.enable("a")).is_err());
    assert!(
        host.state("a").ends_with("data/a/config.toml:2: `more.n` has to be a number, not text in quotes"),
        "{}",
        host.state("a")
    );

    host.log.take();
    host.write("data/a/config.toml", b"n = 2\nmoer.n = 20");
    block_on(host.plugins.load_all()).unwrap();
    assert_eq!(host.ping(), 12, "mending the config retries the plugin");
    assert!(host.log.take()[0].contains("config.toml:2: `moer` is not in the default config; did you mean `more`?"));
}

#[test]
fn a_single_file_has_the_same_metadata() {
    let code = b"return { name = 'a', version = '1.0', display_name = 'The A', authors = { 'A team' }, licence = 'MIT',
        default_config = 'n = 5', load = function(plugin) assert(plugin:config().n == 5) end }";
    let host = host(patient(), &[("a.lua", code)]);
    let metadata = host.plugins.plugins().into_iter().find(|plugin| plugin.name == "a").unwrap().metadata.unwrap();
    assert_eq!((host.state("a"), metadata.version.to_string()), ("loaded".into(), "1.0.0".into()));
    assert_eq!((metadata.display_name.as_deref(), metadata.license.as_deref()), (Some("The A"), Some("MIT")));
    assert_eq!(metadata.authors, ["A team"]);
}

#[test]
fn a_large_folder_loads_and_a_module_past_the_search_names_the_limit() {
    let main = |body: &str| format!("return {{ load = function() {body} end }}").into_bytes();
    let host = host(patient(), &[]);
    (0..2_000).for_each(|n| host.write(&format!("a/art/{n}.png"), b""));
    host.write("a/plugin.toml", &manifest("a"));
    host.write("a/near.lua", b"return 1");
    host.write("a/lib/far.lua", b"return 1");
    host.write("a/main.lua", &main("require('./near')"));
    block_on(host.plugins.load_all()).unwrap();
    assert_eq!(host.state("a"), "loaded");

    host.write("a/main.lua", &main("require('./lib/far')"));
    let error = block_on(host.plugins.reload("a")).unwrap_err().to_string();
    assert!(error.contains("`lib/far` was not found; only the first 2,000 files and folders"), "{error}");
}
