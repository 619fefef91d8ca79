//! What a plugin stores.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Stdio;

use event_lua::LuaLoader;
use event_plugin::guest::Value;
use event_plugin::guest::runtime::Snapshot;
use guest_tests::{Host, block_on, patient};

use crate::host;

const FILE: &str = "data/a.storage.redb";
const OLD_FILE: &str = "data/a/storage.cbor";
const FORMAT_1: &[u8] = include_bytes!("storage-1.cbor");
const FORMAT_2: &[u8] = include_bytes!("storage-2.redb");
const EVERY_KIND: &str =
    "s:set('flag', true) s:set('home:é', { x = -1.5, tags = { 'a', 'b' }, [7] = 2^40 }) s:set('n', 3)";
const CHECK: &str = "local home = s:get('home:é')
    assert(s:get('flag') == true and s:get('n') == 3 and home.x == -1.5 and home.tags[2] == 'b' and home[7] == 2^40)
    assert(table.concat(s:keys(), ' ') == 'flag home:é n' and #s:keys('home:') == 1 and s:get('none') == nil)";

fn with_storage(name: &str, code: &str) -> Vec<u8> {
    format!("return {{ name = '{name}', version = '1', load = function(plugin) local s = plugin.storage {code} end }}")
        .into_bytes()
}

#[test]
fn what_is_stored_outlasts_the_host_and_is_private() {
    let first =
        host(patient(), &[("a.lua", &with_storage("a", &format!("{EVERY_KIND} s:set('gone', 1) s:set('gone', nil)")))]);
    block_on(first.plugins.shutdown());
    let stored = std::fs::read(first.path(FILE)).unwrap();
    for file in [(FILE, &stored[..]), (FILE, FORMAT_2), (OLD_FILE, FORMAT_1)] {
        let host = host(
            patient(),
            &[("a.lua", &with_storage("a", CHECK)), ("b.lua", &with_storage("b", "assert(#s:keys() == 0)")), file],
        );
        assert_eq!([host.state("a"), host.state("b")], ["loaded"; 2]);
    }
}

#[test]
fn the_versions_of_a_reload_share_it() {
    let code = b"return { name = 'a', version = '1',
        load = function(plugin) plugin:on('test:ping', function(e) e.n = plugin.storage:get('n') end) end,
        unload = function(plugin) plugin.storage:set('n', (plugin.storage:get('n') or 0) + 1) end }";
    let host = host(patient(), &[("a.lua", code)]);
    (0..3).for_each(|_| block_on(host.plugins.reload("a")).unwrap());
    assert_eq!(host.ping(), 3);
}

#[test]
fn a_full_storage_refuses_more_and_keeps_what_it_has() {
    let mut limits = patient();
    limits.storage = 1_000;
    let code = "s:set('a', string.rep('x', 800))
        assert(select(2, pcall(s.set, s, 'b', string.rep('x', 800))):find('may hold 1000 bytes'))
        assert(select(2, pcall(s.set, s, string.rep('k', 257), 1)):find('at most 256 bytes'))
        assert(not pcall(s.set, s, 'a', print) and #s:get('a') == 800 and #s:keys() == 1)
        s:set('a', nil) s:set('b', string.rep('x', 800))";
    assert_eq!(host(limits, &[("a.lua", &with_storage("a", code))]).state("a"), "loaded");
}

#[test]
fn a_file_that_cannot_be_read_fails_the_plugin_and_is_left_alone() {
    let (mut newer, mut changed) = (FORMAT_1.to_vec(), FORMAT_2.to_vec());
    newer[22] = 2;
    changed[FORMAT_2.windows(4).position(|bytes| bytes == b"flag").unwrap()] = b'e';
    // redb sets this flag while the file is open, so a kill leaves it.
    let mut left_open = changed.clone();
    left_open[9] |= 2;
    for (path, file, expected) in [
        (OLD_FILE, &FORMAT_1[..FORMAT_1.len() - 1], "damaged"),
        (OLD_FILE, &[], "damaged"),
        (OLD_FILE, &newer, "format version 2"),
        (FILE, &FORMAT_2[..FORMAT_2.len() / 2], "damaged"),
        (FILE, &[], "damaged"),
        (FILE, &changed, "damaged"),
        (FILE, &left_open, "damaged"),
        (FILE, FORMAT_1, "damaged"),
    ] {
        let host = host(patient(), &[("a.lua", &with_storage("a", EVERY_KIND)), (path, file)]);
        assert!(host.state("a").contains(expected), "{} bytes: {}", file.len(), host.state("a"));
        block_on(host.plugins.shutdown());
        assert!(std::fs::read(host.path(path)).unwrap() == file);
    }
}

#[cfg(unix)]
#[test]
fn a_link_that_leads_nowhere_is_not_taken_for_an_empty_storage() {
    for path in [OLD_FILE, FILE] {
        let host = host(patient(), &[("data/a/config.toml", b"")]);
        std::os::unix::fs::symlink("unmounted/storage", host.path(path)).unwrap();
        host.write("a.lua", &with_storage("a", ""));
        block_on(host.plugins.load_all()).unwrap();
        assert!(host.state("a").contains(&format!("{path}: this is a link that leads nowhere")), "{}", host.state("a"));
    }
}

const COUNT: &str = "plugin:on('test:ping', function(e) e.n = (s:get('n') or 0) + 1; s:set('n', e.n) end)";

#[test]
fn a_disk_that_refuses_fails_disable_and_shutdown_but_not_the_handler_and_nothing_is_lost() {
    let host = host(patient(), &[("a.lua", &with_storage("a", COUNT))]);
    host.write("data/a.storage.redb.new/in-the-way", b"");
    assert_eq!(host.ping(), 1);
    assert!(block_on(host.plugins.disable("a")).unwrap_err().to_string().contains("its storage is not saved"));
    assert_eq!(host.state("a"), "disabled");
    block_on(host.plugins.enable("a")).unwrap();
    assert_eq!(host.ping(), 2);
    block_on(host.plugins.shutdown());
    assert!(host.state("a").contains("its storage is not saved") && host.log.take().concat().contains("is not saved"));

    std::fs::remove_dir_all(host.path("data/a.storage.redb.new")).unwrap();
    block_on(host.plugins.enable("a")).unwrap();
    block_on(host.plugins.disable("a")).unwrap();
    assert_eq!(stored(&host.path("data"), "n"), Value::Int(2));
}

fn stored(data: &Path, key: &str) -> Value {
    let snapshot = Snapshot::read(data, "a").unwrap();
    snapshot.entries().find(|(known, _)| *known == key).map_or(Value::Nil, |(_, value)| value.unwrap())
}

#[test]
fn the_writes_of_a_version_that_is_refused_are_undone() {
    let host = host(patient(), &[("a.lua", &with_storage("a", &format!("s:set('old', true) {COUNT}")))]);
    let convert = "s:set('n', { coins = s:get('n') }) s:set('old', nil) s:set('new', 1)
        assert(s:get('n').coins and table.concat(s:keys(), ' ') == 'n new' and #s:keys('ne') == 1)";
    assert_eq!(host.ping(), 1);
    host.write("a.lua", &with_storage("a", &format!("{convert} plugin:on('test:pign', print)")));
    assert!(block_on(host.plugins.reload("a")).unwrap_err().to_string().contains("unknown event"));
    assert_eq!(host.ping(), 2);
    block_on(host.plugins.disable("a")).unwrap();
    block_on(host.plugins.reload("a")).unwrap_err();
    let now = || ["n", "old", "new"].map(|key| stored(&host.path("data"), key));
    assert_eq!(now(), [Value::Int(2), Value::Bool(true), Value::Nil]);

    host.write("a.lua", &with_storage("a", convert));
    block_on(host.plugins.reload("a")).unwrap();
    block_on(host.plugins.shutdown());
    assert!(matches!(now(), [Value::Map(_), Value::Nil, Value::Int(1)]));
}

fn host_on(data: &Path, files: &[(&str, &[u8])]) -> Host {
    Host::with(files, |builder| builder.loader(LuaLoader::new(patient()).unwrap()).data_folder(data))
}

#[test]
fn a_second_host_is_refused_the_storage_until_the_first_lets_go() {
    let (a, b) = (with_storage("a", COUNT), with_storage("b", ""));
    let files: [(&str, &[u8]); 2] = [("a.lua", &a), ("b.lua", &b)];
    if let Some(data) = event_tests::child_argument() {
        let host = host_on(Path::new(&data), &files);
        host.ping();
        block_on(host.plugins.reload("a")).unwrap();
        println!("running");
        std::io::stdin().read_line(&mut String::new()).unwrap();
        return assert_eq!(host.ping(), 2);
    }
    let data = tempfile::tempdir().unwrap();
    let early = host_on(data.path(), &files);
    let mut child = event_tests::child_command(data.path().to_str().unwrap());
    let mut child = child.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap().ends_with("running")));

    let late = host_on(data.path(), &files);
    assert_eq!((early.ping(), late.state("b")), (0, "loaded".into()));
    for said in [early.errors().remove(0), late.state("a")] {
        assert!(said.contains("another host is using this plugin's storage"), "{said}");
    }
    assert_eq!(stored(data.path(), "n"), Value::Int(1), "a tool can read it meanwhile");
    assert!(child.wait().unwrap().success());
    assert_eq!(early.ping(), 3);
}

/// A `storage.cbor` in which each of these keys has the value 1.
fn many_keys(count: u32) -> Vec<u8> {
    let entries = (0..count).flat_map(|n| [&[0x6d][..], format!("player:{n:06}").as_bytes(), &[1]].concat());
    FORMAT_1[..23].iter().copied().chain([0xba]).chain(count.to_be_bytes()).chain(entries).collect()
}

#[cfg(target_os = "linux")]
#[test]
fn changing_one_key_among_many_writes_little() {
    event_tests::in_own_process(|| {
        let written = || {
            let counts = std::fs::read_to_string("/proc/self/io").unwrap();
            counts.lines().find_map(|line| line.strip_prefix("wchar: ")?.parse::<u64>().ok()).unwrap()
        };
        let host = host(patient(), &[("a.lua", &with_storage("a", COUNT)), (OLD_FILE, &many_keys(130_000))]);
        let before = written();
        for n in 1..=5 {
            assert_eq!(host.ping(), n);
            block_on(host.plugins.reload("a")).unwrap();
        }
        let bytes = written() - before;
        assert!((5 * 4_096..1_000_000).contains(&bytes), "{bytes}");
    });
}

#[test]
fn a_kill_at_any_point_of_the_migration_loses_nothing() {
    let script = with_storage("a", "assert(#s:keys('player:') == 5000)");
    if let Some(data) = event_tests::child_argument() {
        drop(host_on(Path::new(&data), &[("a.lua", &script)]));
        return drop(std::io::stdin().read_line(&mut String::new()));
    }
    for step in ["a.storage.lock", "a.storage.redb.new", "a.storage.redb", "a/storage.cbor.migrated"] {
        let data = tempfile::tempdir().unwrap();
        let path = |name: &str| data.path().join(name);
        std::fs::create_dir(path("a")).and_then(|()| std::fs::write(path("a/storage.cbor"), many_keys(5_000))).unwrap();
        let mut child = event_tests::child_command(data.path().to_str().unwrap());
        let mut child = child.env("TMPDIR", data.path()).stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
        while !path(step).exists() && !path("a/storage.cbor.migrated").exists() {
            assert!(child.try_wait().unwrap().is_none());
        }
        child.kill().and_then(|()| child.wait()).unwrap();

        let host = host_on(data.path(), &[("a.lua", &script)]);
        assert_eq!((host.state("a"), host.log.take()), ("loaded".into(), vec![]), "{step}");
        assert!(!path("a/storage.cbor").exists() && !path("a.storage.redb.new").exists(), "{step}");
        assert!(std::fs::read(path("a/storage.cbor.migrated")).unwrap() == many_keys(5_000));
    }
}

#[test]
fn an_old_file_beside_the_database_is_retired_if_it_agrees_and_else_reported() {
    let with = |old: &[u8]| host(patient(), &[("a.lua", &with_storage("a", CHECK)), (FILE, FORMAT_2), (OLD_FILE, old)]);
    let backup = Snapshot::read(&with(FORMAT_1).path("data"), "a").unwrap().to_backup();
    let host = with(&backup);
    assert_eq!((host.state("a"), host.log.take(), host.path(OLD_FILE).exists()), ("loaded".into(), vec![], false));
    let host = with(&many_keys(1));
    assert!(
        host.state("a") == "loaded" && host.log.take()[0].contains("storage.cbor: this is not read; to restore it")
    );
}

/// Counts its loads, with a large value that has to agree.
fn counter(data: &Path) -> Host {
    let code = "local n = (s:get('n') or { 0, '' }); assert(n[2] == string.rep(n[1], if n[1] > 0 then 1e5 else 0))
        plugin:on('test:ping', function(e) e.n = n[1] end) s:set('n', { n[1] + 1, string.rep(n[1] + 1, 1e5) })";
    host_on(data, &[("a.lua", &with_storage("a", code))])
}

#[test]
fn it_is_whole_after_a_kill() {
    if let Some(data) = event_tests::child_argument() {
        let host = counter(Path::new(&data));
        loop {
            block_on(host.plugins.reload("a")).unwrap();
            println!("saved {}", host.ping());
        }
    }
    let data = tempfile::tempdir().unwrap();
    for round in 0..12 {
        let mut child = event_tests::child_command(data.path().to_str().unwrap());
        let mut child = child.env("TMPDIR", data.path()).stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.as_mut().unwrap()).lines().map(Result::unwrap);
        let saved: i64 = lines.find_map(|line| line.split_once("saved ")?.1.parse().ok()).unwrap();
        std::thread::sleep(std::time::Duration::from_micros(round * 1_700));
        child.kill().and_then(|()| child.wait()).unwrap();
        let host = counter(data.path());
        assert!(host.state("a") == "loaded" && host.ping() >= saved, "{}", host.state("a"));
    }
}
