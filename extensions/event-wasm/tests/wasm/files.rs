//! What a component can do with the permission `files`. `scripts/guests` runs these.

use guest_tests::{Host, block_on, patient};

use crate::toolchains::{answer, rust};

fn can(host: &Host, order: &str) -> bool {
    !answer(host, "files", order).starts_with("refused")
}

#[test]
#[ignore = "needs scripts/guests"]
fn a_guest_makes_no_link_and_cannot_reach_its_storage() {
    let host = rust(patient(), "'files'");
    let ann = host.player("ann");
    host.write("data/other/config.toml", b"speed = 9");
    assert!(!can(&host, "symlink ../other/config.toml link") && !host.path("data/guest/link").is_symlink());
    assert!(!can(&host, "link ../other/config.toml link") && !can(&host, "write ../guest.storage.redb 1"));

    // Not even before it has stored anything is a file of its own taken for its storage.
    assert!(can(&host, "write storage.cbor 9"));
    block_on(host.plugins.disable("guest")).and(block_on(host.plugins.enable("guest"))).unwrap();
    assert_eq!(host.refused_move(&ann, "home"), "main.wasm: no home");
}

#[cfg(unix)]
#[test]
#[ignore = "needs scripts/guests"]
fn the_host_follows_no_link_that_a_guest_has_left_and_its_files_stay_readable() {
    let link = |host: &Host, name: &str, target: &str| {
        let path = host.path("data/guest").join(name);
        drop(std::fs::remove_file(&path));
        std::os::unix::fs::symlink(target, path).unwrap();
    };
    for (name, loads) in
        [("config.toml", false), ("storage.cbor", false), ("storage.cbor.next", true), (".default-config.toml", true)]
    {
        let host = rust(patient(), "'files'");
        block_on(host.plugins.disable("guest")).unwrap();
        std::fs::remove_file(host.path("data/guest.storage.redb")).unwrap();
        host.write("data/other/secret", b"speed = 9");
        host.write("data/guest/notes/old.txt", b"mine");
        link(&host, name, "../other/secret");
        link(&host, "inside", "notes/old.txt");

        match block_on(host.plugins.enable("guest")) {
            Err(error) => assert!(!loads && error.to_string().contains("cannot have a link here"), "{error}"),
            Ok(()) => assert!(loads && answer(&host, "files", "read inside") == "mine", "{name}"),
        }
        host.walk(&host.player("ann"), "sethome");
        block_on(host.plugins.shutdown());
        assert_eq!(std::fs::read(host.path("data/other/secret")).unwrap(), b"speed = 9");
    }
}

#[test]
#[ignore = "needs scripts/guests"]
fn no_way_of_writing_gets_past_the_quota_and_removing_makes_room() {
    let mut limits = patient();
    limits.files = 100_000;
    for order in ["write big 95000", "append big 95000", "size big 95000", "seek big 95000", "hoard big 95000"] {
        let host = rust(limits, "'files'");
        assert!(!can(&host, order), "{order}");
        assert!(host.log.take()[0].contains("its files may take 100000 bytes"));
        assert!(host.path("data/guest/big").metadata().map_or(0, |file| file.len()) < 95_000, "{order}");
    }
    for order in ["write N 0", "folder N", "link config.toml N", "hoard N 4096"] {
        let host = rust(limits, "'files'");
        let made = (0..100).take_while(|n| can(&host, &order.replace('N', &n.to_string()))).count();
        assert!((20..25).contains(&made), "{order}: {made}");
    }

    let host = rust(limits, "'files'");
    assert!((0..10).all(|_| can(&host, "write a 80000")) && !can(&host, "write b 80000"));
    block_on(host.plugins.reload("guest")).unwrap();
    assert!(!can(&host, "write b 80000") && can(&host, "remove a") && can(&host, "write b 80000"));

    host.write("data/guest/earlier", &[b'x'; 200_000]);
    block_on(host.plugins.reload("guest")).unwrap();
    assert_eq!(answer(&host, "files", "read earlier").len(), 200_000);
    assert!(
        !can(&host, "write c 0") && can(&host, "write earlier 0") && can(&host, "remove b") && can(&host, "write c 0")
    );
}
