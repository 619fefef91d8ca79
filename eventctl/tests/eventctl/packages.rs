use std::io::{Cursor, Write};

use event_plugin::{ManagerBuilder, PluginManager, guest::Limits};
use pollster::block_on;
use serde_json::json;
use zip::write::SimpleFileOptions;

use crate::Desk;

pub fn host(desk: &Desk, adjust: impl FnOnce(ManagerBuilder) -> ManagerBuilder) -> PluginManager {
    let builder = PluginManager::builder(&event_registry::EventBus::new())
        .folder(desk.path("plugins"))
        .data_folder(desk.path("data"));
    let plugins =
        adjust(builder.loader(event_lua::LuaLoader::new(Limits::default()).unwrap()).logger(|_| ())).build().unwrap();
    block_on(plugins.load_all()).unwrap();
    plugins
}

const MANIFEST: (&str, &str) = ("plugin.toml", "name = 'a'\nversion = '2'\nmain = 'main.lua'");
const MAIN: (&str, &str) =
    ("main.lua", "return { load = function(p) p:command('a', '', function() return 'zipped' end) end }");

fn zipped(files: &[(&str, &str)]) -> Vec<u8> {
    let (mut writer, options) = (
        zip::ZipWriter::new(Cursor::new(Vec::new())),
        SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored),
    );
    for (name, text) in files {
        match text.strip_prefix("-> ") {
            Some(target) => writer.add_symlink(name, target, options).unwrap(),
            None => writer.start_file(name, options).map(|()| writer.write_all(text.as_bytes()).unwrap()).unwrap(),
        }
    }
    writer.finish().unwrap().into_inner()
}

fn altered(bytes: &[u8], from: &[u8], to: &[u8]) -> Vec<u8> {
    let (mut bytes, at) = (bytes.to_vec(), bytes.windows(from.len()).rposition(|window| window == from).unwrap());
    bytes[at..at + to.len()].copy_from_slice(to);
    bytes
}

#[test]
fn a_package_loads_reloads_and_unloads() {
    let desk = Desk::new();
    desk.run("new --lua greeter").unwrap();
    desk.run("pack greeter -o plugins/greeter.zip").unwrap();
    desk.pack("a", "1", "", "-o plugins/a.zip");
    let plugins = host(&desk, |builder| builder);
    assert_eq!(plugins.call("greet", &json!("you")).unwrap(), "Hello, you!");
    assert_eq!(plugins.call("a", &json!(null)).unwrap(), "1");
    // As a file manager makes it.
    desk.write(
        "plugins/a.zip",
        zipped(&[
            ("a/plugin.toml", MANIFEST.1),
            ("a\\main.lua", MAIN.1),
            ("__MACOSX/a/._main.lua", ""),
            ("a/main.lua:Zone.Identifier", ""),
        ]),
    );
    std::fs::remove_file(desk.path("plugins/greeter.zip")).unwrap();
    block_on(plugins.load_all()).unwrap();
    assert!(plugins.call("a", &json!(null)).unwrap() == "zipped" && plugins.state("greeter").is_err());
}

#[test]
fn a_wrong_package_is_refused_with_its_cause_and_the_running_version_stays() {
    let desk = Desk::new();
    desk.pack("a", "1", "", "-o plugins/a.zip");
    let (plugins, good) = (host(&desk, |builder| builder), zipped(&[MANIFEST, MAIN]));
    let stating = |size: u32| {
        let mut bytes = good.clone();
        let at = good.windows(4).rposition(|window| window == b"PK\x01\x02").unwrap() + 24;
        bytes[at..at + 4].copy_from_slice(&size.to_le_bytes());
        bytes
    };
    let names: Vec<String> = (0..2_001).map(|n| n.to_string()).collect();
    for (bytes, expected) in [
        (good[..good.len() - 30].to_vec(), "cut off"),
        (Vec::new(), "no zip archive"),
        (altered(&good, b"zipped", b"hacked"), "`main.lua`: it cannot be unpacked, and may be damaged"),
        (zipped(&[MANIFEST, MAIN, ("../x.lua", "")]), "`../x.lua`: its path leaves the plugin's folder"),
        (zipped(&[MANIFEST, MAIN, ("a\\..\\..\\x", "")]), "leaves the plugin's folder"),
        (zipped(&[MANIFEST, MAIN, ("/x", "")]), "leaves the plugin's folder"),
        (zipped(&[MANIFEST, MAIN, ("C:x", "")]), "leaves the plugin's folder"),
        (zipped(&[MANIFEST, ("main.lua", "-> ../x")]), "cannot hold links"),
        (stating(300 << 20), "it unpacks to more than 256 MiB"),
        (stating(5), "`main.lua`: it "),
        (zipped(&names.iter().map(|name| (&**name, "")).collect::<Vec<_>>()), "more than 2000 entries"),
        (zipped(&[MAIN]), "has to hold one plugin.toml"),
        (zipped(&[("plugin.toml", "name = 'a'\nversion = 2")]), "plugin.toml:2: "),
        (
            zipped(&[("plugin.toml", "name = 'a'\nversion = '2'\nnative.vax-vms = 'a.so'")]),
            "no library for this host's platform",
        ),
    ] {
        desk.write("plugins/a.zip", bytes);
        let error = block_on(plugins.reload("a")).unwrap_err().to_string();
        assert!(error.contains("a.zip") && error.contains(expected), "{expected}: {error}");
        assert_eq!(plugins.call("a", &json!(null)).unwrap(), "1");
    }
}

#[test]
fn a_package_names_its_code_by_platform() {
    let desk = Desk::new();
    let manifest = format!(
        "name = 'a'\nversion = '1'\n[native]\nvax-vms = 'other.so'\n{}-{} = 'main.lua'",
        std::env::consts::ARCH,
        std::env::consts::OS
    );
    desk.write("plugins/a.zip", zipped(&[("plugin.toml", &manifest), MAIN]));
    assert_eq!(host(&desk, |builder| builder).call("a", &json!(null)).unwrap(), "zipped");
}

#[test]
fn a_host_with_trusted_keys_runs_nothing_else() {
    let desk = Desk::new();
    let (key, _) = (desk.key("author"), desk.key("stranger"));
    desk.pack("a", "1", "", "-o plugins/a.zip --sign author.key");
    desk.write("plugins/loose.lua", "error('its top level ran')");
    desk.write("plugins/signed-1.zip", include_bytes!("signed-1.zip"));
    let plugins = host(&desk, |builder| builder.trusted_key(&key).trusted_key(include_str!("signed-1.pub")));
    assert!(plugins.state("loose.lua").unwrap().to_string().ends_with("this host loads only signed packages"));
    assert_eq!(plugins.call("greet", &json!("you")).unwrap(), "Hello, you!");

    desk.pack("a", "2", "", "-o unsigned.zip");
    desk.pack("a", "2", "", "-o stranger.zip --sign stranger.key");
    let signed = desk.read("plugins/a.zip");
    for (bytes, expected) in [
        (desk.read("unsigned.zip"), "it is not signed"),
        (desk.read("stranger.zip"), "a key that is not trusted"),
        (altered(&signed, b"main.lua", b"evil.lua"), "it has been altered"),
        ([&desk.read("unsigned.zip"), &signed[..]].concat(), "it has been altered"),
        ([signed.clone(), desk.read("unsigned.zip")].concat(), "it is not signed"),
        (signed[..signed.len() - 9].to_vec(), "cut off"),
    ] {
        desk.write("plugins/a.zip", bytes);
        let error = block_on(plugins.reload("a")).unwrap_err().to_string();
        assert!(error.contains(expected) && plugins.call("a", &json!(null)).unwrap() == "1", "{expected}: {error}");
    }
    assert!(PluginManager::builder(&event_registry::EventBus::new()).trusted_key("key").build().is_err());
}
