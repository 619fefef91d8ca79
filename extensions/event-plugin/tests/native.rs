//! Native plugins, built apart from this host, which has an allocator of its own.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use event_plugin::{CommandError, NativeLoader, PluginManager, PluginState, Version};
use event_registry::prelude::*;
use event_registry::{Exclusive, Failure, FailureKind, Outcome};
use event_tests::{Log, build_library, failures, quiet_panic};
use fixture_api::{Child, Dig, Group, Hit, Order, Score, Slow, Wait};
use serde_json::json;

/// Hands out the middle of the system's blocks, so that memory which goes to the wrong allocator, or goes back with
/// the wrong size, ends the process.
struct Offset;

#[global_allocator]
static ALLOCATOR: Offset = Offset;
static ZEROED_FOR_THE_PLUGIN: AtomicBool = AtomicBool::new(false);
const MARK: u64 = 0x0ff5_e70f_f5e7;

fn padded(layout: Layout) -> (Layout, usize) {
    let offset = layout.align().max(32);
    (Layout::from_size_align(layout.size() + offset, offset).unwrap(), offset)
}

// SAFETY: each block is a part of a larger and at least as aligned one of the system's, which goes back whole.
unsafe impl GlobalAlloc for Offset {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let (layout, offset) = padded(layout);
        // SAFETY: the block has room for the mark, and the tests do not run out of memory.
        unsafe {
            let block = System.alloc(layout);
            block.cast::<u64>().write(MARK ^ layout.size() as u64);
            block.add(offset)
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        ZEROED_FOR_THE_PLUGIN.fetch_or(layout.size() == 123_457, SeqCst);
        // SAFETY: as above.
        unsafe {
            let block = self.alloc(layout);
            block.write_bytes(0, layout.size());
            block
        }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        let (layout, offset) = padded(layout);
        // SAFETY: this undoes `alloc`.
        unsafe {
            let block = pointer.sub(offset);
            if block.cast::<u64>().read() != MARK ^ layout.size() as u64 {
                std::process::abort();
            }
            System.dealloc(block, layout);
        }
    }
}

static PLUGIN: LazyLock<Vec<u8>> = LazyLock::new(|| build_library("fixture-plugin", &[]));

fn patched(from: &str, to: &str) -> Vec<u8> {
    let mut bytes = PLUGIN.clone();
    let text = String::from_utf8(bytes.iter().map(|byte| byte & 0x7f).collect()).unwrap();
    let start = text.find(from).unwrap();
    bytes[start..start + to.len()].copy_from_slice(to.as_bytes());
    bytes
}

fn from_other_sources() -> Vec<u8> {
    let (mut bytes, own) = (PLUGIN.clone(), event_plugin::__private::FINGERPRINT.to_ne_bytes());
    let start = bytes.windows(8).position(|window| window == own).unwrap();
    bytes[start] ^= 1;
    bytes
}

fn version(number: u64) -> Vec<u8> {
    patched("fixture-version:000", &format!("fixture-version:{number:03}"))
}

struct Host {
    bus: EventBus,
    plugins: PluginManager,
    failed: Log<Failure>,
    log: Log<String>,
    folder: tempfile::TempDir,
}

impl Host {
    async fn with_api(library: &[u8], api: u64) -> Self {
        let (bus, log, folder) = (EventBus::new(), Log::default(), tempfile::tempdir().unwrap());
        let sink = log.clone();
        // SAFETY: the libraries are this project's own.
        let builder = PluginManager::builder(&bus).loader(unsafe { NativeLoader::new() }).folder(folder.path());
        let plugins = builder
            .api_version(Version::new(api, 0, 0))
            .logger(move |record| sink.push(record.to_string()))
            .build()
            .unwrap();
        let host = Self { failed: failures(&bus), bus, plugins, log, folder };
        host.install(library);
        host.plugins.load_all().await.unwrap();
        host
    }

    async fn new() -> Self {
        let host = Self::with_api(&PLUGIN, 1).await;
        assert_eq!(host.plugins.state("fixture"), Ok(PluginState::Loaded), "{:?}", host.log.take());
        host
    }

    fn install(&self, library: &[u8]) {
        std::fs::write(self.folder.path().join("plugin").with_extension(std::env::consts::DLL_EXTENSION), library)
            .unwrap();
    }

    fn order(&self, what: &str) -> (String, Outcome) {
        let mut said = String::from(">");
        let outcome = self.bus.fire(&mut Order { what, said: &mut said, cancelled: false });
        (said, outcome)
    }

    fn hit(&self) -> (u64, u64) {
        let mut hit = Hit::default();
        self.bus.fire(&mut hit);
        (hit.calls, hit.version)
    }

    fn kinds(&self) -> Vec<FailureKind> {
        self.failed.take().iter().map(|failure| failure.kind().clone()).collect()
    }
}

#[tokio::test]
async fn its_handlers_get_the_hosts_event_in_place_and_grow_the_hosts_string() {
    let host = Host::new().await;
    assert_eq!(host.order("grow").0.len(), 60_001);
    let outcome = host.order("tnt").1;
    let by = outcome.cancelled_by().unwrap();
    assert_eq!((by.name(), by.owner(), outcome.cancel_reason()), ("Servant::obey", Some("fixture"), Some("no tnt")));
    assert_eq!(host.plugins.plugins()[0].metadata.as_ref().unwrap().description, "Does what the tests order");
    host.plugins.disable("fixture").await.unwrap();
    assert_eq!((host.hit().0, host.bus.has_listeners::<Order>()), (0, false));
}

#[tokio::test]
async fn it_fires_its_own_event_and_the_hosts_whose_panic_stays_on_the_hosts_side() {
    let host = Host::new().await;
    host.bus.on::<Hit>().handle(|hit| hit.calls += 10).unwrap();
    host.bus.on::<Hit>().handle(|_| quiet_panic("in the host")).unwrap();
    assert_eq!(host.order("fire").0, ">own event heard, 11 calls, 1 failed");
    assert_eq!(
        (host.log.take(), host.kinds()),
        (vec!["[fixture] info: fired".into()], vec![FailureKind::Panic("in the host".into())])
    );
}

#[tokio::test]
async fn where_panics_are_not_caught_its_own_reach_the_caller_and_the_hosts_stay_out_of_it() {
    let host = Host::new().await;
    host.bus.set_catch_panics(false);
    assert_eq!(event_registry::catch(|| host.order("panic")).unwrap_err(), "as ordered");
    host.bus.on::<Hit>().handle(|_| quiet_panic("in the host")).unwrap();
    assert_eq!(host.order("fire").0, ">own event heard, 1 calls, 1 failed");
    assert_eq!(host.kinds(), [FailureKind::Panic("in the host".into())]);
}

#[tokio::test]
async fn it_can_look_at_and_change_the_hosts_bus() {
    let host = Host::new().await;
    assert_eq!(host.order("look").0, ">true 1");
    assert_eq!(host.order("reenter").0, ">Err(Locked(Reentered))");
    assert!(host.order("service").0.contains("cannot offer a service"));
    assert_eq!((host.order("leave").0, host.order("leave").0), (">1".into(), ">".into()));
    assert_eq!(host.kinds(), []);
}

#[tokio::test(start_paused = true)]
async fn its_async_handler_sleeps_on_the_hosts_timer() {
    let host = Host::new().await;
    let (mut slow, started) = (Slow(String::new()), tokio::time::Instant::now());
    host.bus.fire_async(&mut slow).await;
    assert_eq!((slow.0.as_str(), started.elapsed().as_secs()), ("slept, 1 calls", 5));
    assert_eq!(host.bus.fire_async(&mut Slow("panic".into())).await.failures(), 1);
    assert!(tokio::time::timeout(Duration::from_secs(1), host.bus.fire_async(&mut slow)).await.is_err());
}

#[tokio::test]
async fn its_panics_reach_the_host_as_errors() {
    let host = Host::new().await;
    host.order("panic");
    host.order("panic in filter");
    assert!(matches!(&host.kinds()[..], [FailureKind::Panic(first), FailureKind::Panic(_)] if first == "as ordered"));
    assert_eq!(host.plugins.call("divide", &json!([6, 3])), Ok(json!(2)));
    assert!(matches!(host.plugins.call("divide", &json!([6, 0])), Err(CommandError::Failed(_))));

    host.order("arm");
    host.install(&version(998));
    host.plugins.reload("fixture").await.unwrap();
    assert_eq!(host.kinds(), [FailureKind::DropPanic("in a destructor".into())]);
    host.install(&version(999));
    assert!(host.plugins.reload("fixture").await.unwrap_err().to_string().contains("in the load hook"));
    assert_eq!(host.hit(), (1, 998));
    host.plugins.shutdown().await;
    assert!(host.log.take().last().unwrap().contains("its unload failed: panicked"));
}

#[tokio::test]
async fn a_library_that_does_not_fit_is_refused_with_what_to_rebuild() {
    let framework = concat!("event-plugin ", env!("CARGO_PKG_VERSION"));
    let mut cases = vec![
        (patched(env!("EVENT_PLUGIN_COMPILER"), "rustc 0"), 1, "rebuild it with the host's rustc"),
        (patched(framework, "event-plugin 9"), 1, "rebuild it with the host's event-plugin"),
        (patched("event_plugin_handshake_1", "event_plugin_handshake_2"), 1, "another version of event-plugin"),
        (from_other_sources(), 1, "from other sources than the host"),
        #[cfg(target_os = "linux")]
        (
            [&PLUGIN[..18], &[243], &PLUGIN[19..]].concat(),
            1,
            "built for another processor, riscv64; build it for linux",
        ),
        (PLUGIN.clone(), 2, "needs API version ^1 and the host has 2.0.0; rebuild"),
        (
            build_library("fixture-plugin", &["--features", "fixture-api/other-layout"]),
            1,
            "its event `fixture:child` has other fields",
        ),
        // A cross build would have to compile `std` once more for this one.
        #[cfg(not(windows))]
        (build_library("fixture-plugin", &["--", "-Cpanic=abort"]), 1, "panic = \"abort\""),
        (build_library("fixture-library", &[]), 1, "is no plugin"),
        (b"#!/bin/sh".to_vec(), 1, "no dynamic library"),
    ];
    // A DLL ends in up to 511 bytes of padding.
    let nearly_all = PLUGIN.len() - if cfg!(windows) { 512 } else { 1 };
    cases.extend([0, 40, 4_096, PLUGIN.len() / 2, nearly_all].map(|length| (PLUGIN[..length].to_vec(), 1, "cut off")));
    for (library, api, expected) in cases {
        let host = Host::with_api(&library, api).await;
        let state = host.plugins.plugins()[0].state.to_string();
        assert!(state.starts_with("failed: ") && state.contains(expected), "{expected}: {state}");
        assert_eq!(host.hit().0, 0);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_hundred_reloads_under_fire_one_event_makes_one_call_and_no_old_task_is_left() {
    static DONE: AtomicBool = AtomicBool::new(false);
    let host = Host::new().await;
    let bus = host.bus.clone();
    let firing = std::thread::spawn(move || {
        let mut latest = 0;
        while !DONE.load(SeqCst) {
            let mut hit = Hit::default();
            bus.fire(&mut hit);
            // A fire that is under way during a swap may find the old handler gone.
            assert!(hit.calls == 0 || (hit.calls == 1 && hit.version >= latest));
            latest = latest.max(hit.version);
            std::thread::yield_now();
        }
    });
    let (handlers, mut library) = (host.bus.handler_count(), version(0));
    let digits = library.windows(16).position(|window| window == b"fixture-version:").unwrap() + 16;
    for number in 1..=100 {
        library[digits..digits + 3].copy_from_slice(format!("{number:03}").as_bytes());
        host.install(&library);
        host.plugins.reload("fixture").await.unwrap();
        assert_eq!(host.hit(), (1, number));
    }
    DONE.store(true, SeqCst);
    firing.join().unwrap();
    assert_eq!(
        (host.bus.handler_count(), host.log.take()),
        (handlers, vec!["[fixture] debug: task ended".to_owned(); 100])
    );
    assert_eq!(host.order("fire").0, ">own event heard, 1 calls, 0 failed");
}

#[tokio::test]
async fn it_frees_the_room_of_a_concurrent_group_with_the_hosts_size() {
    let host = Host::new().await;
    host.bus.fire_async(&mut Group).await;
    assert_eq!(host.plugins.call("leave-group", &json!(null)), Ok(json!(true)));
}

#[test]
fn its_sleep_fails_the_handler_when_the_managers_runtime_has_ended() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let (host, mut slow) = (runtime.block_on(Host::new()), Slow(String::new()));
    let mut fire = Box::pin(host.bus.fire_async(&mut slow));
    assert!(fire.as_mut().poll(&mut std::task::Context::from_waker(std::task::Waker::noop())).is_pending());
    drop(runtime);
    assert_eq!(pollster::block_on(fire).failures(), 1);
    assert!(matches!(&host.kinds()[..], [FailureKind::Panic(message)] if message.contains("the host's timer")));
}

#[tokio::test]
async fn it_reaches_an_unnamed_parent_and_the_hosts_exclusive_through_named_events() {
    let (host, mut child, score) = (Host::new().await, Child::default(), Exclusive::new(0));
    host.bus.fire(&mut child);
    host.bus.fire(&mut Score(score.clone()));
    assert_eq!((child.0.first, child.0.second, score.with(|score| *score), host.kinds()), (7, 0, Ok(1), vec![]));
}

#[tokio::test]
async fn a_tag_stays_on_the_side_that_fired() {
    let (host, seen) = (Host::new().await, Log::default());
    let sink = seen.clone();
    host.bus.on::<Wait>().observe_with(move |_, cx| sink.push(cx.tag::<u8>().copied())).unwrap();
    host.bus.fire_tagged(&1_u8, &mut Wait);
    host.plugins.call("tag", &json!(2)).unwrap();
    assert_eq!(seen.take(), [Some(1), None]);
    assert_eq!(host.log.take(), ["[fixture] info: tag None", "[fixture] info: tag Some(2)"]);
}

#[tokio::test]
async fn the_global_bus_is_refused_to_it() {
    let error = Host::new().await.plugins.call("global", &json!(null)).unwrap_err();
    assert!(error.to_string().contains("use `cx.bus()`"), "{error}");
}

#[tokio::test]
async fn a_panic_in_the_clone_or_drop_of_its_detached_event_is_reported() {
    let host = Host::new().await;
    let fire = |what: &str| {
        host.plugins.call("detach", &json!(what)).unwrap();
        host.kinds()
    };
    let panic = |message: &str| FailureKind::Panic(message.into());
    assert_eq!(fire("drop"), [panic("in drop")]);
    host.bus.set_spawner(|job| job.run());
    assert_eq!((fire("clone"), fire("drop")), (vec![panic("in clone")], vec![panic("in drop")]));
    host.bus.set_spawner(drop);
    assert_eq!(fire("drop"), [FailureKind::NotSpawned, panic("in drop")]);
}

#[tokio::test]
async fn it_can_drop_a_fire_whose_host_handler_panics_when_dropped() {
    struct Bomb;
    impl Drop for Bomb {
        fn drop(&mut self) {
            quiet_panic("in the host's future")
        }
    }
    let host = Host::new().await;
    let stuck = async |_: &Wait, _: &Context| {
        let _bomb = Bomb;
        std::future::pending::<()>().await
    };
    host.bus.on::<Wait>().observe_async(stuck).unwrap();
    assert_eq!(host.plugins.call("abandon", &json!(null)), Ok(json!(true)));
}

#[tokio::test]
async fn state_targets_and_traits_cross_in_both_directions() {
    let (host, mut world) = (Host::new().await, Vec::new());
    host.bus.on::<Dig>().target(7_u32).state_mut().observe(|_, world, _| world.push(0)).unwrap();
    assert_eq!(host.plugins.call("watch-digging", &json!(7)), Ok(json!([0, 7])));
    for player in [7, 8] {
        host.bus.fire_with(&mut world, &mut Dig(player));
    }
    assert_eq!((world, host.kinds()), (vec![0, 7], vec![]));
    assert_eq!(host.log.take(), [7, 7, 8].map(|id| format!("[fixture] info: actor {id}")));
    host.plugins.disable("fixture").await.unwrap();
    assert_eq!(host.bus.unregister_target(&7_u32), 1);
}

#[tokio::test]
async fn zeroed_memory_comes_zeroed_from_the_host() {
    assert_eq!(Host::new().await.order("zeros").0, ">0");
    assert!(ZEROED_FOR_THE_PLUGIN.load(SeqCst));
}

#[cfg(unix)]
#[tokio::test]
async fn the_copy_lies_deep_in_a_private_folder_and_stays_for_backtraces() {
    use std::os::unix::fs::PermissionsExt;
    let (scratch, folder) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    std::fs::write(folder.path().join("plugin").with_extension(std::env::consts::DLL_EXTENSION), &*PLUGIN).unwrap();
    // SAFETY: the library is this project's own.
    let loader = unsafe { NativeLoader::new() }.scratch_folder(scratch.path());
    let plugins = PluginManager::builder(&EventBus::new()).loader(loader).folder(folder.path()).build().unwrap();
    plugins.load_all().await.unwrap();
    let only = |folder: &std::path::Path| {
        <[_; 1]>::try_from(folder.read_dir().unwrap().flatten().collect::<Vec<_>>()).unwrap()[0].path()
    };
    let private = only(scratch.path());
    assert_eq!(private.metadata().unwrap().permissions().mode() & 0o777, 0o700);
    assert!(std::fs::read(only(&private.join("private/copies/of/libraries"))).unwrap() == *PLUGIN);
    plugins.shutdown().await;
}
