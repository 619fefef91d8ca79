//! Calls that meet a reload.

use std::sync::{Arc, Barrier, Mutex};
use std::time::Duration;

use event_lua::LuaLoader;
use event_plugin::guest::Limits;
use event_registry::prelude::*;
use guest_tests::{Host, Probe, block_on, patient, under_load};
use serde_json::{Value, json};

/// It counts in `n`, which only `save` stores.
fn counter(load: &str) -> Vec<u8> {
    format!(
        "local n return {{ name = 'c', version = '1', permissions = {{ 'command:pause', 'fire:test:ping' }},
        save = function(plugin) plugin.storage:set('n', n) end,
        load = function(plugin)
            n = plugin.storage:get('n') or 0
            plugin:command('add', '', function(more) n += more return n end) {load}
        end }}"
    )
    .into_bytes()
}

fn count(host: &Host) -> Value {
    host.plugins.call("add", &json!(0)).unwrap()
}

#[test]
fn a_count_in_memory_is_exact_and_each_fire_runs_one_version_through_reloads_that_succeed_or_are_refused() {
    let handlers = |version: u32| {
        format!(
            "plugin:on('test:ping', function(e) n += 1; e.n = {version} end, {{ priority = 'low' }})
            plugin:on('test:ping', function(e) n += 1; assert(e.n == {version}) end)
            plugin:on('test:ping', function(e) n += 1; assert(e.n == {version}) end, {{ priority = 'monitor' }})
            plugin:on('test:probe', function(e) n += 1; plugin:fire('test:ping', {{ n = 0 }}) end)
            plugin:every(1, function() n += 1; server:mark() end)"
        )
    };
    let host = crate::host(patient(), &[("c.lua", &counter(&handlers(0)))]);
    let one_drain_at_a_time = Mutex::new(());
    let work = || {
        host.ping();
        host.probe("");
        host.plugins.call("add", &json!(1)).unwrap();
        8 + one_drain_at_a_time.try_lock().map_or(0, |_turn| host.tick().0.len() as i64)
    };
    let expected = under_load(work, || {
        for version in 1..=30 {
            let is_refused = version % 3 == 0;
            host.write("c.lua", &counter(&(handlers(version) + if is_refused { " error('no')" } else { "" })));
            assert_eq!(block_on(host.plugins.reload("c")).is_err(), is_refused);
        }
    });
    assert_eq!((count(&host), host.errors(), host.log.take()), (json!(expected), vec![], vec![]));
}

#[test]
fn a_count_in_memory_is_exact_through_disabling() {
    let host =
        crate::host(patient(), &[("c.lua", &counter("plugin:on('test:ping', function(e) n += 1; e.n = 1 end)"))]);
    let expected = under_load(
        || host.ping(),
        || (0..30).for_each(|_| block_on(host.plugins.disable("c")).and(block_on(host.plugins.enable("c"))).unwrap()),
    );
    assert_eq!((count(&host), host.errors()), (json!(expected), vec![]));
}

/// A host with the command `pause`, which tells the test and then waits for it.
fn pausing(limits: Limits, load: &str) -> (Host, Arc<Barrier>) {
    let barrier = Arc::new(Barrier::new(2));
    let inside = Arc::clone(&barrier);
    let host = Host::with(&[("c.lua", &counter(load))], |builder| {
        builder.loader(LuaLoader::new(limits).unwrap()).command("pause", "", move |_, ()| {
            inside.wait();
            inside.wait();
            Ok(())
        })
    });
    (host, barrier)
}

/// Fires a probe that has its list of handlers before the reload, and gets to the plugin after it.
fn probe_across_reload(old: &str, new: &str) -> (Probe<'static>, Host) {
    let host = crate::host(patient(), &[("c.lua", &counter(old))]);
    host.write("c.lua", &counter(new));
    let plugins = host.plugins.clone();
    host.bus.on::<Probe>().priority(Priority::Lowest).observe_once(move |_| block_on(plugins.reload("c"))).unwrap();
    (host.probe(""), host)
}

#[test]
fn a_fire_that_is_under_way_gets_the_new_versions_handlers_with_their_options() {
    let on = |text: &str, options: &str| {
        format!("plugin:on('test:probe', function(e) e.text ..= {text} end, {{ {options} }}) ")
    };
    let (a, b, failing) = (on("'a'", ""), on("'b'", "priority = 'low'"), on("error('no')", "cancel_on_failure = true"));
    let (one, two) = (on("'old'", ""), on("'old'", "").repeat(2));
    for (old, new, text, errors) in [
        (&one, a.clone() + &b, "ba", 0),
        (&two, a.clone(), "a", 0),
        (&two, a.clone() + &a + &b, "baa", 0),
        (&one, b.clone() + &failing + &on("'x'", "ignore_cancelled = true") + &a, "ba", 1),
        (&two, String::new(), "oldold", 0),
    ] {
        let (probe, host) = probe_across_reload(old, &new);
        assert_eq!((&*probe.text, probe.cancelled, host.errors().len()), (text, errors > 0, errors), "{new}");
    }
}

#[test]
fn a_fire_that_has_begun_in_the_old_version_ends_there_even_if_it_waits_for_the_reload() {
    let version = |text: &str| {
        counter(&format!(
            "plugin:on('test:probe', function(e) e.text ..= '{text}' end, {{ priority = 'low' }})
        plugin:on('test:probe', function(e) e.text ..= '{text}' end, {{ priority = 'high' }})"
        ))
    };
    let host = crate::host(patient(), &[("c.lua", &version("a"))]);
    host.write("c.lua", &version("b"));
    let plugins = host.plugins.clone();
    host.bus.on::<Probe>().observe_once(move |_| block_on(plugins.reload("c"))).unwrap();
    assert_eq!([host.probe("").text, host.probe("").text], ["aa", "bb"]);
}

#[test]
fn a_hooks_own_fire_does_not_wait() {
    let load = "plugin:on('test:ping', function(e) e.n += 1 end) print(plugin:fire('test:ping', { n = 0 }).n)";
    let host = crate::host(patient(), &[("c.lua", &counter(load))]);
    block_on(host.plugins.reload("c")).unwrap();
    assert_eq!(host.log.take(), ["[c] info: 0", "[c] info: 1"]);
}

#[test]
fn other_plugins_do_not_wait_for_a_handover() {
    let (host, barrier) = pausing(patient(), "");
    host.write("other.lua", &crate::script("other", "plugin:on('test:ping', function(e) e.n = 7 end)"));
    block_on(host.plugins.load_all()).unwrap();
    host.write("c.lua", &counter("plugin:call('pause')"));
    let reload = host.plugins.reload("c");
    barrier.wait();
    assert_eq!(host.ping(), 7);
    barrier.wait();
    block_on(reload).unwrap();
}

#[test]
fn a_call_waits_for_a_stuck_handover_only_so_long_and_the_log_says_so() {
    let mut limits = patient();
    limits.hook_time = Duration::from_millis(500);
    let (host, barrier) = pausing(limits, "plugin:on('test:ping', function(e) e.n = 1 end)");
    host.write("c.lua", &counter("plugin:on('test:ping', function(e) e.n = 2 end) plugin:call('pause')"));
    let reload = host.plugins.reload("c");
    barrier.wait();
    assert_eq!([host.ping(), host.ping()], [1, 1]);
    barrier.wait();
    block_on(reload).unwrap();
    assert_eq!(host.ping(), 2);
    assert!(host.log.take()[0].contains("2 calls could not wait for the reload"));
}
