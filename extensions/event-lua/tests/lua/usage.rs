//! What the host can read of each plugin's cost.

use std::time::Duration;

use event_plugin::Usage;
use guest_tests::{Host, block_on, patient};
use serde_json::json;

use crate::{host, script};

fn usage(host: &Host, name: &str) -> Usage {
    host.plugins.plugins().into_iter().find(|plugin| plugin.name == name).unwrap().usage
}

/// The calls and the failures of its handlers, its timers and its commands.
fn counts(host: &Host, name: &str) -> [(u64, u64); 3] {
    let usage = usage(host, name);
    [usage.handlers, usage.timers, usage.commands].map(|cost| (cost.calls, cost.failures))
}

#[test]
fn calls_and_failures_are_booked_to_their_plugin_and_outlast_its_handlers_and_versions() {
    let busy = script(
        "a",
        "plugin:on('test:probe', function(e) assert(e.order == '') end)
        local once once = plugin:on('test:ping', function() plugin:off(once) end)
        plugin:every(1, function() end) plugin:after(1, error)
        plugin:command('try', '', function(fails) plugin:spawn(error) assert(not fails) end)",
    );
    let host = host(patient(), &[("a.lua", &busy), ("b.lua", &script("b", ""))]);
    host.probe("fail");
    assert_eq!(counts(&host, "a"), [(0, 1), (0, 0), (0, 0)], "a failure counts even while timing is off");

    host.bus.start_timing(None);
    for round in 1..=2 {
        host.probe("");
        host.probe("fail");
        host.ping();
        host.tick();
        [true, false].iter().for_each(|fails| _ = host.plugins.call("try", &json!(fails)));
        block_on(host.plugins.reload("a")).unwrap();
        assert_eq!(counts(&host, "a"), [(3 * round, round + 1), (2 * round, 3 * round), (2 * round, round)]);
    }
    block_on(host.plugins.disable("a")).unwrap();
    let (a, b) = (usage(&host, "a"), usage(&host, "b"));
    assert!(
        [a.handlers, a.timers, a.commands].iter().all(|cost| Duration::ZERO < cost.worst && cost.worst < cost.total)
    );
    assert_eq!((a.all().calls, a.all().total), (14, a.handlers.total + a.timers.total + a.commands.total));
    assert_eq!((b.all(), a.memory), (Default::default(), None));

    host.plugins.call("double", &json!(1)).unwrap();
    assert_eq!((counts(&host, "maths")[2], usage(&host, "maths").storage), ((1, 0), None));
}

#[test]
fn a_guests_memory_and_storage_are_given_with_their_limits() {
    let body = "local kept plugin:command('grow', '', function() kept = buffer.create(2^21) plugin.storage:set('key', 'abc') end)";
    let host = host(patient(), &[("a.lua", &script("a", body))]);
    let sizes =
        || [usage(&host, "a").memory, usage(&host, "a").storage].map(|it| (it.unwrap().used, it.unwrap().limit));
    let [(before, memory_limit), storage] = sizes();
    assert!((1..1 << 20).contains(&before) && memory_limit == patient().memory && storage == (0, patient().storage));
    host.plugins.call("grow", &json!(null)).unwrap();
    assert!(sizes()[0].0 > 2 << 20 && sizes()[1].0 == 3 + 4 + 64);
    block_on(host.plugins.reload("a")).unwrap();
    assert!(sizes()[0].0 < 1 << 20 && sizes()[1].0 == 3 + 4 + 64);
}

#[test]
fn one_plugin_can_have_limits_of_its_own() {
    let mut roomy = patient();
    roomy.memory = 64 << 20;
    let loader = event_lua::LuaLoader::new(patient()).unwrap().limits_for("B", roomy);
    let [a, b] = ["a", "b"].map(|name| script(name, "buffer.create(2^25)"));
    let host = Host::new(loader, &[("a.lua", &a), ("b.lua", &b)]);
    assert!(host.state("a").ends_with("the plugin may use 16777216 bytes"), "{}", host.state("a"));
    assert_eq!(usage(&host, "b").memory.unwrap().limit, 64 << 20);
}
