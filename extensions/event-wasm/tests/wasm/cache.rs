//! The cache of compiled code.

use std::path::{Path, PathBuf};

use event_wasm::WasmLoader;
use guest_tests::{Host, patient};

use crate::{REAL, manifest};

fn compiled(folder: &Path) -> Vec<PathBuf> {
    let inner = |path: PathBuf| {
        if path.is_dir() { compiled(&path) } else { Vec::from_iter(path.extension().is_none().then_some(path)) }
    };
    let all = folder.read_dir().unwrap().flat_map(|entry| inner(entry.unwrap().path()));
    all.filter(|file| file.metadata().is_ok_and(|file| file.len() > 0)).collect()
}

#[test]
fn a_restart_finds_its_compiled_code_and_a_damaged_cache_is_replaced() {
    let cache = tempfile::tempdir().unwrap();
    std::fs::write(cache.path().join("other.txt"), "").unwrap();
    let start = || {
        let loader = WasmLoader::new(patient()).unwrap().cache_folder(cache.path()).unwrap();
        assert_eq!(
            Host::new(loader, &[("guest/plugin.toml", &manifest("guest")), ("guest/main.wasm", REAL)]).ping(),
            1
        );
        let [file] = compiled(cache.path()).try_into().unwrap();
        (file.metadata().unwrap().modified().unwrap(), file)
    };
    let first = start();
    assert_eq!(start(), first);
    std::fs::write(&first.1, "damaged").unwrap();
    assert!(start().1.metadata().unwrap().len() > 1_000 && cache.path().join("other.txt").exists());
}

#[cfg(unix)]
#[test]
fn a_cache_that_others_can_write_to_is_refused() {
    let cache = tempfile::tempdir().unwrap();
    std::fs::set_permissions(cache.path(), std::os::unix::fs::PermissionsExt::from_mode(0o777)).unwrap();
    let error = WasmLoader::new(patient()).unwrap().cache_folder(cache.path()).unwrap_err();
    assert!(error.to_string().contains("other users can write to"), "{error}");
}
