//! Misuse fails to compile with one clear error, and odd but legal use compiles.

#[cfg(other_toolchain)]
#[test]
fn odd_but_legal_use_compiles() {
    trybuild::TestCases::new().pass("tests/pass/*.rs");
}

#[test]
#[cfg_attr(other_toolchain, ignore = "the snapshots are those of the workspace's `rust-version`, without rust-src")]
fn compile_errors_match_their_snapshots() {
    let cases = trybuild::TestCases::new();
    cases.compile_fail("tests/fail/*.rs");
    cases.pass("tests/pass/*.rs");
}

#[test]
fn each_mistake_gives_one_error_in_the_users_file() {
    let files = std::fs::read_dir("tests/fail").unwrap().map(|entry| entry.unwrap().path());
    let snapshots: Vec<_> = files.filter(|path| path.extension().unwrap() == "stderr").collect();
    assert!(snapshots.len() >= 40);
    for path in snapshots {
        let text = std::fs::read_to_string(&path).unwrap();
        let name = path.file_stem().unwrap().to_str().unwrap();
        let expected = if name.starts_with("three_") { 3 } else { 1 };
        assert_eq!(text.lines().filter(|line| line.starts_with("error")).count(), expected, "{name}");
        assert!(!text.lines().any(|line| line.starts_with("warning")), "{name}");
        let place = text.lines().find(|line| line.contains("-->")).unwrap();
        // Some can only be found when generic code is instantiated, and then the user's line is in a note.
        let place = if text.contains("while instantiating") { &text } else { place };
        assert!(place.contains(&format!("tests/fail/{name}.rs")), "{name}");
        // Column 1 is the attribute as a whole, which is right only if that is misplaced.
        assert!(
            !place.ends_with(":1")
                || name.ends_with("_on_struct")
                || name == "two_listener_blocks"
                || name.starts_with("un"),
            "{name}"
        );
    }
}
