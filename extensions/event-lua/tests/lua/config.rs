//! The owner's config, through updates of the plugin.

use guest_tests::{Host, block_on, patient};
use serde_json::{Value, json};

use crate::host;

const CONFIG: &str = "data/k/config.toml";
const KITS: &str = "size = 1\n[kits.tools]\ndelay = 10\n[kits.vip]\ndelay = 600\n[[warps]]\nx = 1\n";

fn version(defaults: &str, load: &str) -> Vec<u8> {
    format!(
        "return {{ name = 'k', version = '1', default_config = [==[{defaults}]==], load = function(plugin) {load}
        plugin:command('config', '', function() return plugin:config() end) end }}"
    )
    .into_bytes()
}

/// A host whose owner has saved `own` after a first start with the default config `old`.
fn edited(old: &str, own: &[u8]) -> Host {
    let host = host(patient(), &[("k.lua", &version(old, ""))]);
    host.write(CONFIG, own);
    host
}

/// The file, and what the plugin reads.
fn update(host: &Host, defaults: &str) -> (String, Value) {
    host.write("k.lua", &version(defaults, ""));
    block_on(host.plugins.reload("k")).unwrap();
    let file = String::from_utf8_lossy(&std::fs::read(host.path(CONFIG)).unwrap()).into_owned();
    (file, host.plugins.call("config", &Value::Null).unwrap())
}

#[test]
fn a_deleted_table_stays_deleted_and_a_deleted_value_gets_its_default() {
    for (own, kits) in [("[kits.tools] # mine\n", json!({ "tools": { "delay": 10 } })), ("", json!({}))] {
        let host = edited(KITS, own.as_bytes());
        assert_eq!(update(&host, KITS), (own.into(), json!({ "size": 1, "kits": kits, "warps": [] })));
        std::fs::remove_file(host.path(CONFIG)).unwrap();
        assert_eq!(update(&host, KITS).0, KITS);
    }
}

#[test]
fn an_updates_keys_are_written_once_with_their_comments_into_the_owners_layout() {
    let new = "size = 1\n# What to say.\ngreeting = 'hi'\n[kits.tools]\ndelay = 10\ncost = 2 # coins\n[kits.vip]\ndelay = 600\ncost = 9\n\
        \n# For beginners.\n[kits.start]\ndelay = 0\n[[warps]]\nx = 1\n";
    let host = edited(KITS, b"size   = 5\n\n[kits.tools]  # mine\ndelay = 11\n\n[[warps]]\nx = 7\n");
    let (file, read) = update(&host, new);
    assert_eq!(
        file,
        "size   = 5\n# What to say.\ngreeting = 'hi'\n\n[kits.tools]  # mine\ndelay = 11\ncost = 2 # coins\n\
        \n# For beginners.\n[kits.start]\ndelay = 0\n\n[[warps]]\nx = 7\n"
    );
    assert_eq!(read["kits"], json!({ "tools": { "delay": 11, "cost": 2 }, "start": { "delay": 0 } }));

    host.write(CONFIG, b"size = 5\n");
    let (file, read) = update(&host, &format!("{new}# A remark.\n"));
    assert_eq!((&*file, &read["greeting"], &read["kits"]), ("size = 5\n", &json!("hi"), &json!({})));
}

#[test]
fn new_keys_go_into_inline_tables_and_dotted_keys_too() {
    for own in ["db = { port = 2 }", "db.port = 2", "[db]\nport = 2"] {
        for new in [
            "[db]\nport = 1\n# Who.\nuser = 'a' # b\n[db.pool]\nsize = 3",
            "db = { port = 1, user = 'a', pool.size = 3 }",
        ] {
            let host = edited("db.port = 1", own.as_bytes());
            let (file, read) = update(&host, new);
            assert_eq!(read, json!({ "db": { "port": 2, "user": "a", "pool": { "size": 3 } } }), "{file}");
            assert!(file.contains("user") && file.contains("size") && host.log.take().is_empty(), "{file}");
        }
    }
}

#[test]
fn the_file_keeps_its_encoding() {
    let encodings: [fn(&str) -> Vec<u8>; 3] = [
        |text| format!("\u{feff}{}", text.replace('\n', "\r\n")).into_bytes(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for encode in encodings {
        let host = edited("a = 'x'", &encode("a = 'é'\n"));
        update(&host, "a = 'x'\nnew = 1\n");
        assert_eq!(std::fs::read(host.path(CONFIG)).unwrap(), encode("a = 'é'\nnew = 1\n"));
    }
}

#[test]
fn a_config_from_an_earlier_release_is_given_all_that_the_plugin_read() {
    let host = host(patient(), &[("k.lua", &version(KITS, "")), (CONFIG, b"size = 5\n")]);
    assert_eq!(update(&host, KITS).0, KITS.replacen('1', "5", 1));
}

#[test]
fn a_refused_version_and_a_misspelt_key_leave_the_file_alone() {
    let host = edited("a = 1", b"a = 2\ngreting = 'yo'");
    host.write("k.lua", &version("a = 1\nnew = 1", "assert(plugin:config().new == 1) error('refused')"));
    assert!(block_on(host.plugins.reload("k")).unwrap_err().to_string().contains("refused"));
    assert_eq!(update(&host, "a = 1\ngreeting = 'hi'").0, "a = 2\ngreting = 'yo'");
}

#[test]
fn new_keys_of_a_file_that_cannot_be_written_keep_their_defaults() {
    let host = edited("a = 1", b"a = 2");
    let mut permissions = host.path(CONFIG).metadata().unwrap().permissions();
    permissions.set_readonly(true);
    std::fs::set_permissions(host.path(CONFIG), permissions).unwrap();
    assert_eq!(update(&host, "a = 1\n[new]\nb = 3"), ("a = 2".into(), json!({ "a": 2, "new": { "b": 3 } })));
    assert!(host.log.take()[0].ends_with("new keys cannot be added: the file is read-only"));
}

#[cfg(unix)]
#[test]
fn the_owners_link_stays_one() {
    let host = edited("a = 1", b"a = 2\n");
    std::fs::rename(host.path(CONFIG), host.path("data/shared.txt")).unwrap();
    std::os::unix::fs::symlink("../shared.txt", host.path(CONFIG)).unwrap();
    assert_eq!(update(&host, "a = 1\nb = 3\n").0, "a = 2\nb = 3\n");
    assert!(host.path(CONFIG).is_symlink());
}

#[test]
fn the_hosts_values_win_are_checked_and_never_reach_the_owners_file() {
    let start = |overrides: &str| {
        let files = [("k.lua", &version(KITS, "")[..]), (CONFIG, b"size = 2\n[kits.vip]\ndelay = 1\nnote = 'mine'\n")];
        let loader = event_lua::LuaLoader::new(patient()).unwrap();
        Host::with(&files, |builder| builder.loader(loader).config("K", overrides).config("other", "size = 9"))
    };
    let host = start("kits.vip.delay = 5\nsecret = 'sesame'\nwarps = []");
    let (file, config) = update(&host, KITS);
    let kits = json!({ "tools": { "delay": 10 }, "vip": { "delay": 5, "note": "mine" } });
    assert_eq!(config, json!({ "size": 2, "kits": kits, "secret": "sesame", "warps": [] }));
    assert!(file.contains("delay = 1\n") && !file.contains("sesame"), "{file}");

    assert_eq!(
        start("\nsize = 'big'").state("k"),
        "failed: the host's overrides:2: `size` has to be a number, not text in quotes"
    );
    assert!(
        start("sise = 3").log.take()[0]
            .ends_with("overrides:1: `sise` is not in the default config; did you mean `size`?")
    );
    let builder = || event_plugin::PluginManager::builder(&host.bus);
    assert!(
        builder().config("k", "=").build().unwrap_err().to_string().starts_with("the host's overrides for `k`:1: ")
    );
    assert!(builder().config("k", "").config("K", "").build().unwrap_err().to_string().contains("called twice"));
}
