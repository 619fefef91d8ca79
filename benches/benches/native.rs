//! A handler in a native plugin beside the same handler compiled in, and what a reload costs in memory.

#![allow(unsafe_code)]

use std::hint::black_box;

use event_benches::{at_most, race, repeat};
use event_plugin::{NativeLoader, PluginManager};
use event_registry::EventBus;
use fixture_api::{Counter, Hit};

/// The process's address space and resident memory in KiB, on Linux.
fn memory() -> Option<[f64; 2]> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let field =
        |name: &str| status.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse().ok());
    Some([field("VmSize:")?, field("VmRSS:")?])
}

fn main() {
    let (hosting, plain, folder) = (EventBus::new(), EventBus::new(), tempfile::tempdir().unwrap());
    let file = folder.path().join("plugin").with_extension(std::env::consts::DLL_EXTENSION);
    let mut library = event_tests::build_library("fixture-plugin", &["--release"]);
    std::fs::write(&file, &library).unwrap();
    // SAFETY: the library is this project's own.
    let plugins =
        PluginManager::builder(&hosting).loader(unsafe { NativeLoader::new() }).folder(folder.path()).build().unwrap();
    pollster::block_on(plugins.load_all()).unwrap();
    plain.register(Counter(0)).unwrap();
    assert_eq!(hosting.fire_lazy(Hit::default).unwrap().0.calls, 1);

    let [native, compiled] = race([
        repeat(|_| drop(black_box(&hosting).fire(black_box(&mut Hit::default())))),
        repeat(|_| drop(black_box(&plain).fire(black_box(&mut Hit::default())))),
    ]);
    println!("native {native:.1} ns, compiled in {compiled:.1} ns, ratio {}", at_most(native / compiled, 2.0));

    let mut reload = |times: u32| {
        for _ in 0..times {
            library.push(0);
            std::fs::write(&file, &library).unwrap();
            pollster::block_on(plugins.reload("fixture")).unwrap();
        }
        memory()
    };
    if let (Some(before), Some(after)) = (reload(10), reload(100)) {
        let [space, resident] = [0, 1].map(|index| (after[index] - before[index]) / 100.0);
        println!(
            "each new version of a {} KiB library: {space:.0} KiB of address space, {resident:.0} KiB resident",
            library.len() / 1024
        );
    }
    pollster::block_on(plugins.shutdown());
}
