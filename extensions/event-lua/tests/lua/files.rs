use guest_tests::{block_on, patient};

use crate::{host, script};

const COUNT: &str = "plugin:on('test:ping', function(e) e.n += #[[é\n]] end)";

#[test]
fn a_script_loads_however_it_was_saved() {
    let text = format!("\u{feff}{}", String::from_utf8(script("a", COUNT)).unwrap().replace('\n', "\r\n"));
    for bytes in [text.clone().into_bytes(), text.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
        assert_eq!(host(patient(), &[("A.LUA", &bytes)]).ping(), 3);
    }
}

#[test]
fn a_folder_takes_its_metadata_from_its_manifest() {
    let manifest: &[u8] = b"name = 'me:a'\nversion = '1.0.0'\nmain = 'src/main.lua'\ndependencies.maths = '1'";
    let code = format!("return {{ load = function(plugin) {COUNT} end, unload = function() print('bye') end }}");
    let host = host(patient(), &[("a/plugin.toml", manifest), ("a/src/main.lua", code.as_bytes())]);
    assert_eq!(host.ping(), 3);
    host.write("a/src/main.lua", &script("other", ""));
    assert!(block_on(host.plugins.reload("me:a")).unwrap_err().to_string().contains("`name` belongs in plugin.toml"));
    block_on(host.plugins.disable("maths")).unwrap();
    assert_eq!((host.ping(), host.log.take()), (0, vec!["[me:a] info: bye".into()]));
}

#[test]
fn a_wrong_file_fails_with_its_cause() {
    let bytecode = mlua::chunk::Compiler::new().compile(script("a", "")).unwrap();
    let nested = format!("return {}1{}", "(".repeat(100_000), ")".repeat(100_000));
    let chained = format!("local a = 1 return a{}", "+a".repeat(100_000));
    let cases: [(&[u8], &str); 11] = [
        (b"\n\nreturn {", "a.lua:3: Expected"),
        (b"", "a.lua: the script has to end with `return { load"),
        (b"return 1", "has to be a table, not number"),
        (b"return { load = 1 }", "`load` has to be a function"),
        (b"return { load = print, on_load = print }", "unknown key `on_load`; did you mean `load`"),
        (b"return { load = print, name = 'a' }", "the key `version` is missing"),
        (b"return { load = print, name = 'a', version = 1 }", "expected a string"),
        (&bytecode, "precompiled bytecode cannot be sandboxed"),
        (b"\x1bLuaT\0\x19\x93\r\n", "precompiled bytecode cannot be sandboxed"),
        (nested.as_bytes(), "recursion depth"),
        (chained.as_bytes(), "recursion depth"),
    ];
    for (bytes, expected) in cases {
        let state = host(patient(), &[("a.lua", bytes)]).state("a.lua");
        assert!(state.contains(expected), "{state}");
    }
}

#[test]
fn an_edit_takes_effect_and_a_broken_one_leaves_the_old_script_running() {
    let host = host(patient(), &[("a.lua", &script("a", COUNT))]);
    for (body, expected) in [
        ("plugin:on('test:ping', function(e) e.n += 100 end)", 100),
        (&format!("{COUNT} error('late')"), 100),
        ("(", 100),
        ("", 0),
    ] {
        host.write("a.lua", &script("a", body));
        block_on(host.plugins.load_all()).unwrap();
        assert_eq!((host.ping(), host.state("a")), (expected, "loaded".into()));
    }
}

#[test]
fn removing_a_plugin_is_no_error() {
    let host = host(patient(), &[("a.lua", b"return { name = 'a', version = '1', load = function() end }")]);
    std::fs::remove_file(host.path("a.lua")).unwrap();
    pollster::block_on(host.plugins.load_all()).unwrap();
    assert_eq!(host.log.take(), ["[a] info: it was stopped: its file was removed"]);
}
