//! Saving and unloading, and files that are nearly plugins.

use guest_tests::{block_on, patient};

use crate::{host, manifest};

fn version(label: &str, load: &str, save: &str) -> Vec<u8> {
    format!(
        "return {{ name = 'a', version = '1', permissions = {{ 'command:double' }},
        load = function(plugin) print('load {label}') {load} end,
        save = function(plugin) print('save {label}') {save} end,
        unload = function(plugin, reason) print('unload {label} ' .. reason .. ' ' .. plugin:call('double', 1)) end }}"
    )
    .into_bytes()
}

#[test]
fn save_runs_before_the_next_load_and_only_after_a_good_one_and_unload_learns_why() {
    let host = host(patient(), &[("a.lua", &version("1", "", ""))]);
    let said = || -> Vec<String> {
        host.log.take().iter().filter_map(|line| Some(line.strip_prefix("[a] info: ")?.into())).collect()
    };
    host.write("a.lua", &version("2", "error('no')", ""));
    block_on(host.plugins.reload("a")).unwrap_err();
    assert_eq!(said(), ["load 1", "save 1", "load 2", "unload 2 failed_load 2"]);
    host.write("a.lua", &version("3", "", ""));
    block_on(host.plugins.reload("a")).unwrap();
    assert_eq!(said(), ["save 1", "load 3", "unload 1 reload 2"]);
    block_on(host.plugins.disable("a")).unwrap();
    block_on(host.plugins.enable("a")).unwrap();
    block_on(host.plugins.shutdown());
    assert_eq!(said(), ["save 3", "unload 3 disable 2", "load 3", "save 3", "unload 3 shutdown 2"]);
}

#[test]
fn a_version_that_cannot_save_is_not_replaced() {
    let host = host(
        patient(),
        &[("a.lua", &version("1", "plugin:on('test:ping', function(e) e.n = 1 end)", "error('full')"))],
    );
    host.write("a.lua", &version("2", "", ""));
    let error = block_on(host.plugins.reload("a")).unwrap_err().to_string();
    assert!(error.contains("full") && host.ping() == 1, "{error}");
}

#[test]
fn each_near_miss_is_logged_once() {
    let (a, b) = (version("1", "", ""), manifest("b"));
    for (path, content, expected) in [
        ("b/Plugin.toml", &b, "b/Plugin.toml: this is not loaded; it has to be TOML, and be named `plugin.toml`"),
        ("x.lua.txt", &a, "x.lua.txt: this is not loaded; if it should be, take the `.txt` off"),
        ("b/b/plugin.toml", &b, "b/b: this is not loaded; move it up"),
        ("b/main.lua", &a, "b/main.lua: this is not loaded; add a `plugin.toml`"),
        ("data/a/Config.toml", &b, "data/a/Config.toml: this is not read; the plugin's config is data/a/config.toml"),
        ("data/A/config.toml", &b, "data/A/config.toml: this is not read"),
        ("a/config.toml", &b, "a/config.toml: this is not read"),
        ("a.toml", &b, "a.toml: this is not read"),
    ] {
        let host = host(patient(), &[("a.lua", &a), ("README.md", b""), (path, content)]);
        block_on(host.plugins.load_all()).unwrap();
        let log: Vec<String> = host.log.take().into_iter().filter(|line| line.contains("warning")).collect();
        // Where names are the same in any case, as on Windows, such a file is no miss.
        if path != path.to_lowercase() && host.path(path.to_lowercase()).exists() {
            assert_eq!(log, [""; 0], "{path}");
        } else {
            assert!(log.len() == 1 && log[0].contains(expected), "{path}: {log:?}");
        }
    }
}
