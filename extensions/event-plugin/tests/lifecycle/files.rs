use std::time::Duration;

use event_plugin::{Metadata, PluginEnabled, PluginError};
use serde::Deserialize;

use crate::Host;
use crate::context::{contexts, host};

/// The same text as editors save it.
fn encodings(text: &str) -> Vec<Vec<u8>> {
    let texts = [text.to_owned(), text.replace('\n', "\r\n"), text.replace('\n', "\r")]
        .map(|text| [format!("\u{feff}{text}"), text]);
    let encode = |text: &String| {
        let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
    };
    texts.iter().flatten().flat_map(encode).collect()
}

#[derive(Debug, Deserialize, PartialEq)]
#[serde(deny_unknown_fields)]
struct Config {
    motd: String,
    #[serde(default)]
    slots: u8,
}

#[tokio::test]
async fn config_reads_the_same_however_it_was_saved_and_errors_have_file_and_line() {
    let (host, contexts) = contexts(&["Me:Shop"], host).await;
    let (cx, path) = (&contexts[0], "data/me@shop/config.toml");
    let error = || {
        cx.config::<Config>().unwrap_err().to_string().replace(
            &host.folder.path().join(path.replace('/', std::path::MAIN_SEPARATOR_STR)).display().to_string(),
            "FILE",
        )
    };
    assert_eq!(error(), "FILE: missing field `motd`");
    cx.save_default_config("motd = 'first'").unwrap();
    cx.save_default_config("motd = 'second'").unwrap();
    assert_eq!(cx.config::<Config>().unwrap().motd, "first");
    for bytes in encodings("motd = '''\ngrüß\ndich 🙂'''\nslots = 3\n") {
        host.write(path, bytes);
        assert_eq!(cx.config(), Ok(Config { motd: "grüß\ndich 🙂".into(), slots: 3 }));
    }
    for bytes in encodings("motd = 'hi'\n\nslots = 300\n") {
        host.write(path, bytes);
        assert!(error().starts_with("FILE:3: invalid value"), "{}", error());
    }
    host.write(path, "motd = 'hi'\nslot = 3");
    assert_eq!(error(), "FILE:2: unknown key `slot`; did you mean `slots`?");
    host.write(path, b"\nmotd = 'gr\xfc\xdf'");
    assert_eq!(error(), "FILE:2: this is not UTF-8 or UTF-16 text; save it as UTF-8");
    host.write(path, "motd = 'hi'\n# \0");
    assert_eq!(error(), "FILE:2: this line has a null character; remove it");
    host.write(path, vec![b' '; (4 << 20) + 1]);
    assert!(error().contains("larger than 4 MiB"));
}

#[tokio::test]
async fn a_manifest_reads_the_same_however_it_was_saved() {
    let text = "name = 'shop'\nversion = '1.2.3'\ndescription = 'Läden'\nmain = 'code.txt'\n[soft-dependencies]\nbank = '^2'\n";
    for bytes in encodings(text) {
        let host = Host::build([], |_, builder| builder);
        host.write("any/plugin.toml", bytes);
        host.write("any/code.txt", "shop");
        host.plugins.load_all().await.unwrap();
        assert_eq!((host.plugins.plugins().remove(0).metadata, host.roll().len()), (Metadata::from_toml(text).ok(), 1));
    }
}

#[test]
fn a_mistake_in_a_manifest_is_named_with_its_line() {
    for (line, expected) in [
        ("dependancies = {}", "unknown key `dependancies`; did you mean `dependencies`?"),
        ("load_before = []", "unknown key `load_before`; did you mean `load-before`?"),
        ("Version = '1.0.0'", "unknown key `Version`; did you mean `version`?"),
        ("version = '1.0.0.0'", "`1.0.0.0` is no version; write up to three numbers"),
        ("main = '../other/main.lua'", "is not a file inside the plugin's folder"),
        ("main = '/etc/passwd'", "is not a file inside the plugin's folder"),
        ("dependencies.bank = 'new'", "unexpected character"),
    ] {
        let error = Metadata::from_toml(&format!("name = 'a'\n{line}")).unwrap_err().to_string();
        assert!(error.starts_with("plugin.toml:2: ") && error.contains(expected), "{error}");
    }
    assert_eq!(Metadata::from_toml("name = 'a'").unwrap_err().to_string(), "plugin.toml: the key `version` is missing");
}

#[test]
fn no_name_can_lead_out_of_the_data_folder() {
    for name in ["..", "../x", "a/b", "a\\b", "/x", "", "a:", ":a", "a:b:c", "a@b", "C:\\x", "a b", &"x".repeat(65)] {
        assert!(Metadata::from_toml(&format!("name = '{name}'\nversion = '1.0.0'")).is_err(), "{name}");
    }
    let mut metadata = Metadata::from_toml("name = 'a'\nversion = '1.0.0'").unwrap();
    metadata.name = "../x".into();
    let package = event_plugin::Package::new(metadata, || -> crate::Scripted { unreachable!() });
    assert!(Host::build([package], |_, builder| builder).state("../x").contains("is no plugin name"));
}

#[tokio::test]
async fn the_folder_is_followed_as_files_come_change_break_and_go() {
    let host = Host::build([], |_, builder| builder);
    let sync = async || {
        host.plugins.load_all().await.unwrap();
        host.roll().join(" ")
    };
    for ignored in ["README.md", ".bank.txt", "notes/x.txt"] {
        host.write(ignored, "ignored");
    }
    host.write("script.lua", "");
    host.write("shop/plugin.toml", "name = 'shop'\nversion = '1.0.0'\nmain = 'shop.txt'\ndependencies.bank = '1'");
    host.write("shop/shop.txt", "shop");
    assert_eq!(sync().await, "");
    assert!(host.state("script.lua").ends_with("no loader for `.lua` files") && host.plugins.plugins().len() == 2);

    host.write("bank.txt", "bank");
    assert_eq!(sync().await, "bank shop");
    host.write("bank.txt", "better-bank");
    assert_eq!(sync().await, "better-bank shop");
    host.write("bank.txt", "fail");
    assert_eq!((sync().await, host.state("bank")), ("better-bank shop".into(), "loaded".into()));
    assert!(host.log.take().last().unwrap().ends_with("the old one goes on: its load failed: as written"));

    host.write("rival/plugin.toml", "name = 'bank'\nversion = '1.1.0'\nmain = 'x.txt'");
    host.write("rival/x.txt", "rival");
    assert_eq!(sync().await, "better-bank shop");
    std::fs::remove_file(host.folder.path().join("bank.txt")).unwrap();
    assert_eq!(sync().await, "shop rival");
    host.write("rival/plugin.toml", "name = 'bank'\nversion = '2.0.0'\nmain = 'x.txt'");
    assert_eq!(host.plugins.reload("bank").await.unwrap_err().to_string(), "`shop` needs `bank` ^1, not 2.0.0");

    std::fs::remove_dir_all(host.folder.path()).unwrap();
    assert!(matches!(host.plugins.load_all().await, Err(PluginError::File { .. })));
    assert_eq!(host.roll().len(), 2);
}

#[cfg(unix)]
#[tokio::test]
async fn main_cannot_be_a_link_out_of_the_plugins_folder() {
    let host = Host::build([], |_, builder| builder);
    host.write("secret", "secret");
    host.write("spy/plugin.toml", "name = 'spy'\nversion = '1.0.0'\nmain = 'link.txt'");
    std::os::unix::fs::symlink("../secret", host.folder.path().join("spy/link.txt")).unwrap();
    host.plugins.load_all().await.unwrap();
    assert!(host.state("spy").ends_with("outside the plugin's folder"));
}

#[tokio::test(start_paused = true)]
async fn watching_reloads_a_file_once_it_has_stopped_changing() {
    let (host, (sender, mut enabled)) = (Host::build([], |_, builder| builder), tokio::sync::mpsc::unbounded_channel());
    host.bus.on::<PluginEnabled>().observe(move |_| sender.send(())).unwrap();
    host.plugins.watch(Duration::from_secs(2));
    host.write("a.txt", "first");
    enabled.recv().await;
    for length in 1..10 {
        host.write("a.txt", "x".repeat(length));
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
    assert_eq!(host.roll(), ["first"]);
    enabled.recv().await;
    assert_eq!(host.roll(), ["xxxxxxxxx"]);
}

impl Host {
    /// Writes a plugin's folder. Its label is `label`, whose length has to change for the folder to count as changed.
    fn publish(&self, name: &str, version: &str, rest: &str, label: &str) {
        let manifest = format!("name = '{name}'\nversion = '{version}'\nmain = 'main.txt'\n{rest}");
        self.write(&format!("{name}/plugin.toml"), manifest);
        self.write(&format!("{name}/main.txt"), label);
    }

    async fn scan(&self) -> String {
        self.plugins.load_all().await.unwrap();
        self.roll().join(" ")
    }
}

#[tokio::test]
async fn a_disabled_plugin_stays_disabled_when_its_file_breaks_and_is_mended() {
    let host = Host::build([], |_, builder| builder);
    host.write("a.txt", "first");
    host.scan().await;
    host.plugins.disable("a").await.unwrap();
    host.write("a.txt", b"gr\xfc\xdf");
    assert!(host.scan().await.is_empty() && host.state("a").starts_with("failed"));
    host.write("a.txt", "mended");
    assert_eq!((host.scan().await, host.state("a")), (String::new(), "disabled".into()));
    host.plugins.enable("a").await.unwrap();
    assert_eq!(host.roll(), ["mended"]);
}

#[tokio::test]
async fn plugins_move_to_new_major_versions_together_and_each_loads_once() {
    let host = Host::build([], |_, builder| builder);
    host.publish("bank", "1.0.0", "", "b");
    host.publish("mail", "1.0.0", "", "m");
    host.publish("app", "1.0.0", "dependencies = { bank = '1', mail = '1' }", "a");
    assert_eq!(host.scan().await, "b m a");
    host.publish("bank", "2.0.0", "", "b2");
    host.publish("app", "2.0.0", "dependencies = { bank = '2', mail = '2' }", "a2");
    assert_eq!(host.scan().await, "b m a");
    host.log.take();
    host.publish("mail", "2.0.0", "", "m2");
    assert_eq!(host.scan().await, "b2 m2 a2");
    assert_eq!(host.log.take(), ["+b2", "+m2", "+a2", "-a", "-m", "-b"]);
}

#[tokio::test]
async fn a_joint_upgrade_that_fails_leaves_no_plugin_running_out_of_range() {
    for table in ["dependencies", "soft-dependencies"] {
        for (bank, shop, left) in [("fail", "s2", "b s"), ("b2", "fail", "b2")] {
            let host = Host::build([], |_, builder| builder);
            host.publish("bank", "1.0.0", "", "b");
            host.publish("shop", "1.0.0", &format!("{table}.bank = '1'"), "s");
            host.scan().await;
            host.publish("bank", "2.0.0", "", bank);
            host.publish("shop", "2.0.0", &format!("{table}.bank = '2'"), shop);
            assert_eq!(host.scan().await, left, "{table}");
        }
    }
}

#[tokio::test]
async fn a_new_version_is_tried_again_when_the_plugin_that_it_needs_arrives() {
    let host = Host::build([], |_, builder| builder);
    host.publish("shop", "1.0.0", "", "s");
    host.scan().await;
    host.publish("shop", "1.1.0", "dependencies.bank = '1'", "s2");
    assert!(host.plugins.reload("shop").await.is_err());
    assert_eq!(host.scan().await, "s");
    host.publish("bank", "1.0.0", "", "b");
    assert_eq!(host.scan().await, "s2 b");
}

#[tokio::test(start_paused = true)]
async fn a_change_that_the_watcher_asked_for_is_dropped_once_it_is_stopped() {
    let slow = crate::scripted("slow", "", async |cx| {
        cx.sleep(Duration::from_secs(20)).await;
        Ok(())
    });
    let host = Host::build([slow], |_, builder| builder);
    let loading = host.plugins.load_all();
    tokio::time::sleep(Duration::from_secs(1)).await;
    host.write("late.txt", "late");
    host.plugins.watch(Duration::from_secs(1));
    tokio::time::sleep(Duration::from_secs(5)).await;
    host.plugins.shutdown().await;
    assert_eq!((loading.await, host.events.take().join(" ")), (Ok(()), "+slow -slow".into()));
}

#[tokio::test]
async fn an_error_about_an_overridden_value_names_no_line_of_the_owners_file() {
    let reads =
        crate::scripted("a", "", async |cx| Ok(cx.config::<std::collections::BTreeMap<String, u8>>().map(drop)?));
    let host = crate::Host::build([reads], |_, builder| builder.config("a", "size = 300"));
    host.write("data/a/config.toml", "other = 1\nsize = 2\n");
    host.plugins.load_all().await.unwrap();
    let state = host.state("a");
    assert!(
        state.contains("config.toml: invalid value") && state.ends_with("see also the host's overrides"),
        "{state}"
    );
}
