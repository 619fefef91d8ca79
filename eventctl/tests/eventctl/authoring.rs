use crate::Desk;

#[test]
fn a_new_lua_plugin_passes_its_check_and_its_test_until_it_is_broken() {
    let desk = Desk::new();
    desk.run("new --lua greeter").unwrap();
    assert_eq!(desk.run("check greeter").unwrap(), "greeter 0.1.0 is in order\n");
    assert_eq!(desk.run("test greeter").unwrap(), "ok greeting.test.lua\n");
    desk.refuses("new --lua greeter", "exists already");
    desk.refuses("new --rust a.b", "is no plugin name");
    desk.refuses("new other", "--lua");
    desk.refuses("pack greeter/main.lua", "name a plugin's folder");
    desk.refuses("test greeter/main.lua", "name a plugin's folder");

    desk.write("greeter/default-config.toml", "greeting = 'Hi'");
    desk.refuses("test greeter", "greeting.test.lua:6: assertion failed");
    desk.write("greeter/greeting.lua", "\nlocal = 1");
    desk.refuses("check greeter", "greeting.lua:2: Expected identifier");
    desk.refuses("pack greeter", "greeting.lua:2:");
    desk.write("greeter/plugin.toml", "name = 'a'\nversoin = '1'");
    desk.refuses("check greeter", "plugin.toml:2: unknown key `versoin`; did you mean `version`?");
    desk.write("greeter/plugin.toml", "name = 'a'\nversion = '1'\nmain = 'main.wasm'");
    desk.write("greeter/main.wasm", b"\0asm\x01\0\0\0");
    desk.refuses("check greeter", "this is a core module");
}

#[test]
fn packing_takes_only_the_plugins_files_and_gives_the_same_bytes_anywhere() {
    let packed = [false, true].map(|is_untidy| {
        let desk = Desk::new();
        desk.run("new --lua greeter").unwrap();
        desk.write("greeter/LICENSE", "MIT");
        if is_untidy {
            ["secret.key", ".git/x.lua", "notes.txt"]
                .iter()
                .for_each(|file| desk.write(&format!("greeter/{file}"), ""));
            std::fs::File::options()
                .write(true)
                .open(desk.path("greeter/main.lua"))
                .unwrap()
                .set_modified(std::time::UNIX_EPOCH)
                .unwrap();
        }
        let said = desk.run("pack greeter -o plugins/greeter.zip").unwrap();
        assert!(
            said.ends_with(": LICENSE, README.md, default-config.toml, greeting.lua, main.lua, plugin.toml\n"),
            "{said}"
        );
        desk.read("plugins/greeter.zip")
    });
    assert!(packed[0] == packed[1]);
}

#[test]
fn verify_tells_the_signer() {
    let desk = Desk::new();
    let (key, _) = (desk.key("author"), desk.key("stranger"));
    desk.pack("a", "1", "permissions = ['files']", "-o a.zip --sign author.key");
    for trusted in ["author.pub", key.lines().last().unwrap(), "stranger.pub --key author.pub"] {
        assert_eq!(
            desk.run(&format!("verify a.zip --key {trusted}")).unwrap(),
            "a 1.0.0 is whole, and signed by a trusted key; permissions: files\n"
        );
    }
    assert!(desk.run("verify a.zip").unwrap().contains("no signature was checked"));
    desk.refuses("verify a.zip --key stranger.pub", "a key that is not trusted");
    desk.refuses("verify a.zip --key author.key", "no minisign public key");
    desk.refuses("pack source --sign author.pub", "cannot use the secret key in author.pub");
}

#[test]
fn a_folder_too_large_to_search_is_not_packed_in_part() {
    let desk = Desk::new();
    desk.run("new --lua greeter").unwrap();
    let there = desk.path("greeter").read_dir().unwrap().flatten();
    let there = there.filter(|entry| !entry.file_name().to_string_lossy().starts_with('.')).count();
    (there..2_000).for_each(|n| desk.write(&format!("greeter/{n}.png"), ""));
    desk.run("check greeter").unwrap();
    desk.write("greeter/one-more.lua", "return 1");
    desk.refuses("pack greeter", "only the first 2,000 files and folders");
}

#[test]
fn no_secret_key_gets_into_a_package_under_any_name() {
    let desk = Desk::new();
    desk.run("new --lua greeter").unwrap();
    let public = desk.key("greeter/license-signing");
    let said = desk.run("pack greeter --sign greeter/license-signing.key").unwrap();
    assert!(
        said.contains("license-signing.pub, main.lua") && said.contains("license-signing.key is left out"),
        "{said}"
    );

    let minisign = String::from_utf8(desk.read("greeter/license-signing.key")).unwrap();
    let pem = include_str!("loopback.pem");
    for (file, text) in [
        ("LICENSE", minisign.clone().into_bytes()),
        ("NOTICE.txt", minisign.encode_utf16().flat_map(u16::to_le_bytes).collect()),
        ("README.old", format!("untrusted comment: x\nRWRTY0Iy{}", "a1".repeat(100)).into_bytes()),
        ("lib/tls.lua", format!("return [[{pem}]]").into_bytes()),
        ("lib/one-line.lua", format!("return {pem:?}").into_bytes()),
    ] {
        desk.write(&format!("greeter/{file}"), text);
        desk.refuses("pack greeter -o refused.zip", &format!("{file} holds a secret key"));
        std::fs::remove_file(desk.path(&format!("greeter/{file}"))).unwrap();
    }
    desk.write("greeter/README.md", format!("{public}\nKeep what follows `-----BEGIN PRIVATE KEY-----` to yourself."));
    assert!(desk.run("pack greeter").is_ok() && !desk.path("refused.zip").exists());
}

#[test]
#[cfg(unix)]
fn windows_marks_of_downloads_are_left_out_and_any_other_colon_is_explained() {
    let desk = Desk::new();
    desk.run("new --lua greeter").unwrap();
    desk.write("greeter/README.md:Zone.Identifier", "[ZoneTransfer]");
    assert!(!desk.run("pack greeter").unwrap().contains("Zone"));
    desk.write("greeter/README: old.md", "");
    desk.refuses("pack greeter", "`README: old.md`: a name in a package cannot have a colon");
}

#[test]
fn a_component_that_every_host_refuses_is_neither_checked_nor_packed() {
    let desk = Desk::new();
    desk.write("a/plugin.toml", "name = 'a'\nversion = '1'\nmain = 'main.wasm'");
    for (module, expected) in [
        ("(type (struct (field i32)))", "hosts run no code that uses"),
        ("(tag)", "hosts run no code that uses"),
        ("(func (param externref))", "hosts run no code that uses"),
        ("(memory 1 1 shared) (func (drop (i32.atomic.load (i32.const 0))))", "hosts run no code that uses"),
        ("", "does not fit the world"),
    ] {
        desk.write("a/main.wasm", wat::parse_str(format!("(component (core module {module}))")).unwrap());
        desk.refuses("check a", expected);
        desk.refuses("pack a", expected);
    }
    desk.write("a/main.wasm", crate::COMPONENT);
    desk.run("pack a").unwrap();
    desk.run("check a-1.0.0.zip").unwrap();
}
