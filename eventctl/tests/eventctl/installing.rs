use crate::web::{Reply, serve_with};
use crate::{Desk, snapshot};

/// Serves the folder `site` until the tests end. A file whose name starts with `cut` is cut off.
fn serve(desk: &Desk) -> String {
    let site = desk.path("site");
    serve_with(move |request| Reply {
        is_cut: request.path().starts_with("/cut"),
        ..Reply::file(&site, request.path())
    })
}

pub fn publish(desk: &Desk, plugins: &[(&str, &str, &str)]) {
    for (name, version, manifest) in plugins {
        desk.pack(name, version, manifest, &format!("-o site/{name}-{version}.zip"));
    }
    desk.run("index site").unwrap();
}

pub fn versions(desk: &Desk) -> String {
    let check = |path: std::path::PathBuf| {
        desk.run(&format!("check plugins/{}", path.file_name().unwrap().display()))
            .unwrap()
            .replace(" is in order\n", "")
    };
    snapshot(&desk.path("plugins")).into_keys().map(check).collect::<Vec<_>>().join(", ")
}

#[test]
fn install_and_update_follow_ranges_and_dependencies() {
    let desk = Desk::new();
    let url = serve(&desk);
    let run = |line: &str| desk.run(&format!("{line} --index {url}")).map(|said| (said, versions(&desk)));
    publish(
        &desk,
        &[
            ("bank", "1.0.0", ""),
            ("bank", "1.1.0+b", ""),
            ("bank", "2.0.0", ""),
            ("shop", "1.0.0", "dependencies.bank = '1'"),
        ],
    );
    assert_eq!(run("install shop").unwrap().1, "bank 1.1.0+b, shop 1.0.0");
    assert_eq!(run("update").unwrap().0, "nothing to do\n");
    assert!(run("update bank@2").unwrap_err().contains("shop 1.0.0 needs bank ^1, which rules out 2.0.0"));

    // The newest needs what is not there, so the one before it is taken.
    publish(
        &desk,
        &[
            ("shop", "1.1.0", "dependencies.bank = '1'\npermissions = ['files']"),
            ("shop", "1.2.0", "dependencies.maps = '1'"),
        ],
    );
    let asked = run("update").unwrap_err();
    assert!(
        asked.starts_with("shop 1.0.0 -> 1.1.0; permissions: files (new: files)\n") && asked.contains("--yes"),
        "{asked}"
    );
    assert_eq!(run("update --yes").unwrap().1, "bank 1.1.0+b, shop 1.1.0");
    assert!(run("update shop@1.2").unwrap_err().contains("add `--provided maps`"));
    assert_eq!(run("update shop --provided maps").unwrap().1, "bank 1.1.0+b, shop 1.2.0");

    publish(&desk, &[("shop", "2.0.0", "dependencies.bank = '2'"), ("shop", "3.0.0-beta", "")]);
    assert_eq!(run("update").unwrap().0, "nothing to do\n");
    assert_eq!(run("update shop@*").unwrap().1, "bank 2.0.0, shop 2.0.0");
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs util-linux's `script` for a terminal")]
fn in_a_terminal_update_names_a_release_that_is_too_new() {
    let desk = Desk::new();
    let update = |plugins: &str| {
        let mut script = std::process::Command::new("script");
        script.args(["-qec", &format!("\"$TOOL\" update {plugins} --index site"), "/dev/null"]);
        let output = script.env("TOOL", env!("CARGO_BIN_EXE_eventctl")).current_dir(desk.path("")).output().unwrap();
        String::from_utf8(output.stdout).unwrap().replace('\r', "")
    };
    publish(&desk, &[("quiz", "0.1.2", ""), ("quiz", "0.2.0", ""), ("quiz", "0.3.0-rc.1", "")]);
    desk.run("install quiz@0.1 --index site").unwrap();
    assert_eq!(update(""), "quiz 0.2.0 is newer, but outside ^0.1.2; `quiz@0.2.0` asks for it\nnothing to do\n");
    assert!(update("quiz@0.2.0").starts_with("quiz 0.1.2 -> 0.2.0"));
    assert_eq!(update(""), "nothing to do\n");
}

#[test]
fn a_plugin_that_was_not_installed_from_a_package_counts_and_stays() {
    let desk = Desk::new();
    publish(
        &desk,
        &[
            ("bank", "2.0.0", ""),
            ("shop", "1.0.0", "dependencies.bank = '1'"),
            ("shop", "2.0.0", "dependencies.bank = '2'"),
        ],
    );
    desk.write("plugins/mine.lua", "return { name = 'bank', version = '1.5', load = print }");
    desk.run("install shop --index site/index.json").unwrap();
    assert_eq!(versions(&desk), "bank 1.5.0, shop 1.0.0");
    desk.refuses("install bank --index site", "which is no package");
}

#[test]
fn a_failed_install_leaves_the_folder_as_it_was() {
    let desk = Desk::new();
    let url = serve(&desk);
    desk.key("author");
    publish(&desk, &[("bank", "1.0.0", "")]);
    desk.run("install bank --index site").unwrap();
    let needs_bank = "dependencies.bank = '1.1'";
    publish(
        &desk,
        &[
            ("bank", "1.1.0", ""),
            ("cut", "1.0.0", needs_bank),
            ("gone", "1.0.0", needs_bank),
            ("other", "1.0.0", needs_bank),
            ("sly", "1.0.0", "permissions = ['files']"),
        ],
    );
    std::fs::remove_file(desk.path("site/gone-1.0.0.zip")).unwrap();
    desk.write("site/other-1.0.0.zip", desk.read("site/bank-1.0.0.zip"));
    let index = String::from_utf8(desk.read("site/index.json")).unwrap();
    desk.write("site/index.json", index.replace("\"files\"", ""));
    desk.write("site/escapes.json", index.replace("cut-1.0.0.zip", "../cut.zip"));
    desk.write("site/newer.json", index.replace("\"format\": 1", "\"format\": 2"));

    let before = snapshot(&desk.path("plugins"));
    for (what, index, expected) in [
        ("cut", "", "cannot get http://127.0.0.1:"),
        ("gone", "", "404"),
        ("other", "", "does not have the checksum"),
        ("sly", "", "is not what the index says"),
        ("bank@1.1 --key author.pub", "", "bank-1.1.0.zip: it is not signed"),
        ("bank@3", "", "you ask for bank ^3, and there is only 1.1.0, 1.0.0"),
        ("bank@x.y", "", "is no range of versions"),
        ("bnak", "", "the index has no plugin named bnak; did you mean bank?"),
        ("cut", "/escapes.json", "is not a file beside the index"),
        ("cut", "/newer.json", "it has format 2"),
        ("cut", "/nowhere", "nowhere/index.json"),
    ] {
        desk.refuses(&format!("install {what} --index {url}{index}"), expected);
        assert!(snapshot(&desk.path("plugins")) == before, "{what}");
    }
    desk.refuses(&format!("install gone --into new/plugins --index {url}"), "404");
    assert!(!desk.path("new").exists());
}

#[test]
fn an_index_of_format_1_is_read_and_is_what_is_written() {
    let desk = Desk::new();
    desk.write("site/signed-1.zip", include_bytes!("signed-1.zip"));
    desk.write("site/old.json", include_bytes!("index-1.json"));
    desk.run("install greeter --index site/old.json").unwrap();
    desk.run("index site").unwrap();
    assert!(desk.read("site/index.json") == desk.read("site/old.json") && versions(&desk) == "greeter 0.1.0");
    desk.write("site/copy.zip", include_bytes!("signed-1.zip"));
    desk.refuses("index site", "are both greeter 0.1.0");
}

#[test]
fn a_star_takes_pre_releases_as_it_does_in_the_host() {
    let desk = Desk::new();
    let run = |line: &str| desk.run(&format!("{line} --index site")).map(|_| versions(&desk)).unwrap();
    let needs_bank = "dependencies.bank = '*'";
    publish(&desk, &[("bank", "2.0.0-beta.1", ""), ("shop", "1.0.0", needs_bank)]);
    assert_eq!(run("install shop"), "bank 2.0.0-beta.1, shop 1.0.0");
    publish(&desk, &[("bank", "1.0.0", ""), ("shop", "1.1.0", needs_bank), ("shop", "1.2.0-rc", needs_bank)]);
    assert_eq!(run("update"), "bank 2.0.0-beta.1, shop 1.1.0");
    assert_eq!(run("update bank@* shop@*"), "bank 2.0.0-beta.1, shop 1.2.0-rc");
    publish(&desk, &[("bank", "2.0.0-beta.2", "")]);
    assert_eq!(run("update"), "bank 2.0.0-beta.2, shop 1.2.0-rc");
}

#[test]
fn updating_a_folder_that_does_not_exist_is_an_error() {
    let desk = Desk::new();
    publish(&desk, &[("bank", "1.0.0", "")]);
    desk.refuses("update --index site --into plugnis", "there is no folder plugnis");
}

#[test]
fn indexing_warns_of_a_published_version_that_has_changed() {
    let desk = Desk::new();
    publish(&desk, &[("shop", "1.0.0", "")]);
    let index_with = |manifest: &str| {
        desk.pack("shop", "1.0.0", manifest, "-o site/shop-1.0.0.zip");
        desk.run("index site").unwrap()
    };
    assert!(!index_with("").contains("warning"));
    assert!(index_with("description = 'new'").contains("warning: shop 1.0.0 has changed since it was indexed"));
}
