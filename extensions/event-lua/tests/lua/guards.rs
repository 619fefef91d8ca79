//! Protections stay shut.

use guest_tests::{Host, block_on, hasty, patient};

use crate::{denies, host, loaded, script};

const FILTER: &str = "plugin:on('test:probe', function(e) e.text = e.text:sub(1, 10); e.cancelled = e.text == 'spam' end, { cancel_on_failure = true })";
const BROKEN: &str = "plugin:on('test:ping', function() error('bug') end)";

fn stopped() -> Host {
    let host = loaded(&format!("{FILTER} {BROKEN}"));
    assert!(!denies(&host, "hello"));
    (0..5).for_each(|_| _ = host.ping());
    assert!(host.failure("a").contains("it was stopped"));
    host.errors();
    host
}

#[test]
fn a_guards_errors_deny_their_own_events_and_do_not_stop_the_plugin() {
    let host = loaded(FILTER);
    (0..20).for_each(|_| assert!(denies(&host, "aaaaaaaaaéé")));
    host.settle();
    assert!(host.errors()[19].contains("UTF-8"));
    assert_eq!((host.state("a"), denies(&host, "spam"), denies(&host, "hello")), ("loaded".into(), true, false));
}

#[test]
fn a_guard_that_runs_out_of_time_denies_and_stays() {
    let guard = "plugin:on('test:probe', function(e) while e.text == 'hang' do end end, { cancel_on_failure = true })";
    let host = host(hasty(), &[("a.lua", &script("a", guard))]);
    (0..6).for_each(|_| assert!(denies(&host, "hang")));
    host.settle();
    assert_eq!((host.state("a"), denies(&host, "hello")), ("loaded".into(), false));
}

#[test]
fn a_stopped_plugins_guards_deny_and_say_so_until_it_is_disabled() {
    let host = stopped();
    assert!(denies(&host, "hello"));
    assert_eq!(host.ping(), 0);
    let [error] = host.errors().try_into().unwrap();
    assert_eq!(error, "not run: the plugin `a` has failed; reload or disable it");
    block_on(host.plugins.disable("a")).unwrap();
    assert!(!denies(&host, "spam") && host.errors().is_empty());
}

#[test]
fn they_deny_through_a_failed_reload_and_until_a_good_one() {
    let host = stopped();
    for broken in ["error('no')", "("] {
        host.write("a.lua", &script("a", broken));
        assert!(block_on(host.plugins.reload("a")).is_err() && denies(&host, "hello"), "{broken}");
    }
    host.write("a.lua", &script("a", FILTER));
    block_on(host.plugins.load_all()).unwrap();
    assert_eq!((denies(&host, "spam"), denies(&host, "hello")), (true, false));
}

#[test]
fn the_guards_of_a_plugin_that_needs_a_stopped_one_deny_too() {
    let needs = format!(
        "return {{ name = 'b', version = '1', dependencies = {{ a = '1' }}, load = function(plugin) {FILTER} end }}"
    );
    let host = host(patient(), &[("a.lua", &script("a", BROKEN)), ("b.lua", needs.as_bytes())]);
    (0..5).for_each(|_| _ = host.ping());
    host.failure("a");
    host.settle();
    assert!(denies(&host, "hello"));
    block_on(host.plugins.reload("a")).unwrap();
    block_on(host.plugins.load_all()).unwrap();
    assert_eq!((host.state("b"), denies(&host, "hello")), ("loaded".into(), false));
}
