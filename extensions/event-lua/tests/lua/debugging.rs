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

#[test]
fn an_error_names_the_calls_that_led_to_it() {
    let host = loaded(
        "local function price(item) return item.cost * 2 end
        local function strict() error('blame my caller', 2) end
        local function deep(n) if n == 0 then error('deep') end
            deep(n - 1) end
        local function total(order) if order == 'deep' then deep(1000) elseif order == 'strict' then strict() end
            return 1 + price(nil) end
        plugin:on('test:probe', function(e) total(e.order) end)",
    );
    assert_eq!(host.refused(""), "a.lua:2: attempt to index nil with 'cost' (called from a.lua:7, from a.lua:8)");
    assert_eq!(host.refused("strict"), "a.lua:6: blame my caller (called from a.lua:8)");
    assert_eq!(host.refused("deep"), "a.lua:4: deep (called from a.lua:5)");
}

#[test]
fn print_shows_what_is_in_a_table_or_an_event_within_the_logs_limit() {
    let host = loaded(
        "local loop = { 'x', true } loop.self = loop
        print({ coins = 41, ['a b'] = {}, [7] = print }, loop, nil, setmetatable({}, { __tostring = function() return 'own' end }))
        local wide = table.create(100, string.rep('x', 1e6))
        for _ = 1, 6 do wide = table.create(100, wide) end
        print(wide)
        plugin:on('test:ping', print)",
    );
    host.ping();
    let [_, tables, wide, event] = {
        let mut log = host.log.take();
        log.sort_by_key(|line| !line.contains("warning"));
        log.try_into().unwrap()
    };
    assert_eq!(
        tables,
        r#"[a] info: { ["a b"] = {}, [7] = function, coins = 41 }\t{ "x", true, self = { .. } }\tnil\town"#
    );
    assert!(wide.starts_with("[a] info: { { { { { { { \"xxx") && wide.len() < 8_300);
    assert_eq!(event, "[a] info: { n = 0 }");
}
