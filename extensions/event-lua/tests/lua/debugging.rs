//! What an author is told when a script goes wrong.

use guest_tests::Probe;

use crate::loaded;

#[test]
fn a_failure_has_the_events_stable_name_and_a_guards_says_that_it_cancelled() {
    let host = loaded(
        "plugin:on('test:probe', function() error('no', 0) end, { cancel_on_failure = true })
        plugin:on('test:probe', function() error('no', 0) end)
        plugin:declare('a:own') plugin:on('a:own', function() error('no', 0) end)
        plugin:on('test:ping', function() plugin:fire('a:own') end)",
    );
    let failures = event_tests::failures(&host.bus);
    host.bus.fire(&mut Probe::default());
    host.ping();
    let lines: Vec<String> = failures.take().iter().map(ToString::to_string).collect();
    assert_eq!(
        lines[..2],
        [
            "handler `a` (a.lua:2:1) on `test:probe`: returned an error: a.lua:2: no; the event is cancelled for this",
            "handler `a` (a.lua:3:1) on `test:probe`: returned an error: a.lua:3: no",
        ]
    );
    assert!(lines[2].starts_with("handler `a` (a.lua:4:1) on `a:own`: "), "{}", lines[2]);
}
