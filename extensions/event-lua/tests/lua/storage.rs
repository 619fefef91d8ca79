//! What a plugin stores.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Stdio;

use event_lua::LuaLoader;
use guest_tests::{Host, block_on, patient};

use crate::{host, loaded, script};

const FILE: &str = "data/a/storage.cbor";
const EVERY_KIND: &str =
    "s:set('flag', true) s:set('home:é', { x = -1.5, tags = { 'a', 'b' }, [7] = 2^40 }) s:set('n', 3)";
const CHECK: &str = "local home = s:get('home:é')
    assert(s:get('flag') == true and s:get('n') == 3 and home.x == -1.5 and home.tags[2] == 'b' and home[7] == 2^40)
    assert(table.concat(s:keys(), ' ') == 'flag home:é n' and #s:keys('home:') == 1 and s:get('none') == nil)";

fn with_storage(name: &str, code: &str) -> Vec<u8> {
    script(name, &format!("local s = plugin.storage {code}"))
}

#[test]
fn what_is_stored_outlasts_the_host_and_is_private() {
    let first =
        host(patient(), &[("a.lua", &with_storage("a", &format!("{EVERY_KIND} s:set('gone', 1) s:set('gone', nil)")))]);
    block_on(first.plugins.shutdown());
    let stored = std::fs::read(first.path(FILE)).unwrap();
    for file in [&stored[..], include_bytes!("storage-1.cbor")] {
        let host = host(
            patient(),
            &[
                ("a.lua", &with_storage("a", CHECK)),
                ("b.lua", &with_storage("b", "assert(#s:keys() == 0)")),
                (FILE, file),
            ],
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
    let good: &[u8] = include_bytes!("storage-1.cbor");
    let mut newer = good.to_vec();
    newer[22] = 2;
    for (file, expected) in [(&good[..good.len() - 1], "damaged"), (&[], "damaged"), (&newer, "format version 2")] {
        let host = host(patient(), &[("a.lua", &with_storage("a", EVERY_KIND)), (FILE, file)]);
        assert!(host.state("a").contains(expected), "{}", host.state("a"));
        block_on(host.plugins.shutdown());
        assert_eq!(std::fs::read(host.path(FILE)).unwrap(), file);
    }
}

#[test]
fn a_disk_that_refuses_is_logged_and_does_not_reach_the_handler() {
    let host =
        loaded("plugin:on('test:ping', function(e) plugin.storage:set('n', 1); e.n = plugin.storage:get('n') end)");
    host.write("data/a/storage.cbor.next/in-the-way", b"");
    assert_eq!(host.ping(), 1);
    block_on(host.plugins.reload("a")).unwrap();
    assert!(host.log.take().concat().contains("its storage is not saved"));
    std::fs::remove_dir_all(host.path("data/a/storage.cbor.next")).unwrap();
    block_on(host.plugins.shutdown());
    assert!(host.path(FILE).is_file());
}

/// Counts its loads, with a large value that has to agree.
fn counter(data: &Path) -> Host {
    let code = "local n = (s:get('n') or { 0, '' }); assert(n[2] == string.rep(n[1], if n[1] > 0 then 1e5 else 0))
        plugin:on('test:ping', function(e) e.n = n[1] end) s:set('n', { n[1] + 1, string.rep(n[1] + 1, 1e5) })";
    Host::with(&[("a.lua", &with_storage("a", code))], |builder| {
        builder.loader(LuaLoader::new(patient()).unwrap()).data_folder(data)
    })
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
