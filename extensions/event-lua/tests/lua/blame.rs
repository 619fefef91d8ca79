//! Only the plugin that spends the time pays, and a whole fire stays bounded.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use event_lua::LuaLoader;
use guest_tests::{Host, hasty};

use crate::{host, script};

#[test]
fn a_plugin_whose_event_another_one_hangs_on_goes_on() {
    let fires =
        script("a", "plugin:on('test:probe', function(e) plugin:fire('test:ping', { n = 0 }); e.count = 1 end)");
    let hangs = script("b", "plugin:on('test:ping', function() while true do end end)");
    let host = host(hasty(), &[("a.lua", &fires), ("b.lua", &hangs)]);
    (0..5).for_each(|_| assert_eq!(host.probe("").count, 1));
    assert_eq!(host.errors(), ["b.lua:2: the call took longer than 100ms"; 5]);
    host.failure("b");
    assert_eq!((host.state("a"), host.probe("").count), ("loaded".into(), 1));
}

fn with_slow_command(time: Duration, body: &str) -> (Host, Arc<AtomicU32>) {
    let calls = Arc::new(AtomicU32::new(0));
    let counter = Arc::clone(&calls);
    let slow = move |_: Option<&event_plugin::Metadata>, (): ()| {
        std::thread::sleep(time);
        Ok(counter.fetch_add(1, Relaxed))
    };
    let loader = LuaLoader::new(hasty()).unwrap();
    (Host::with(&[("a.lua", &script("a", body))], |builder| builder.loader(loader).command("double", "", slow)), calls)
}

#[test]
fn a_slow_command_of_the_host_is_not_the_scripts_fault() {
    let body = "plugin:on('test:ping', function(e) plugin:call('double'); e.n = 1 end)";
    let (host, _) = with_slow_command(Duration::from_millis(250), body);
    assert_eq!((host.ping(), host.errors()), (1, vec![]));
}

#[test]
fn a_script_cannot_go_on_asking_for_free_time() {
    let body = "plugin:on('test:ping', function(e) while true do pcall(plugin.call, plugin, 'double') end end)";
    let (host, calls) = with_slow_command(Duration::from_millis(50), body);
    host.ping();
    assert!(host.errors()[0].contains("took longer than 100ms"));
    assert!((1..20).contains(&calls.load(Relaxed)), "{calls:?}");
}

#[test]
fn handlers_that_each_keep_their_limit_cannot_add_up_inside_one_call() {
    let fires = script("a", "plugin:on('test:probe', function(e) e.count = plugin:fire('test:ping', { n = 0 }).n end)");
    let busy = "for _ = 1, 20 do plugin:on('test:ping', function(e)
        local start = os.clock() repeat until os.clock() - start > 0.04; e.n += 1 end) end";
    let host = host(hasty(), &[("a.lua", &fires), ("b.lua", &script("b", busy))]);
    for _ in 0..6 {
        let (ran, errors) = (host.probe("").count, host.errors());
        assert!((1..20).contains(&ran) && errors.last().unwrap().contains("has used up its time"), "{ran} {errors:?}");
    }
    host.settle();
    assert_eq!([host.state("a"), host.state("b")], ["loaded"; 2]);
}

#[test]
fn no_panic_unwinds_through_a_script_on_a_bus_that_does_not_catch_panics() {
    let host =
        crate::loaded("plugin:on('test:probe', function(e) e.count = plugin:fire('test:ping', { n = 4 }).n end)");
    host.bus.set_catch_panics(false);
    host.bus.on::<guest_tests::Ping>().observe(|_| event_tests::quiet_panic("in the host")).unwrap();
    let mut probe = guest_tests::Probe::default();
    assert_eq!((host.bus.fire(&mut probe).nested_failures(), probe.count), (1, 4));
}
