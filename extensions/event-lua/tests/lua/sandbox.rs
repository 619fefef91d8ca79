use event_plugin::guest::Limits;
use guest_tests::{Host, hasty, patient};

use crate::{handler, host, loaded, script};

/// A plugin that runs `code` when ordered to, beside one that behaves.
fn pair(limits: Limits, code: &str) -> Host {
    let bad = script("a", &handler(&format!("if e.order == 'go' then {code} end")));
    host(limits, &[("a.lua", &bad), ("good.lua", &script("good", "plugin:on('test:ping', function(e) e.n += 1 end)"))])
}

#[track_caller]
fn fails_alone(limits: Limits, code: &str, expected: &str) {
    let host = pair(limits, code);
    println!("{code}");
    let error = host.refused("go");
    assert!(error.contains(expected), "{code}: {error}");
    assert_eq!((host.ping(), host.probe("").count, host.errors()), (1, 1, vec![]), "{code}");
}

#[test]
fn nothing_runs_past_its_time() {
    for code in [
        "while true do end",
        "while true do pcall(function() while true do end end) end",
        "pcall(function() while true do end end)",
        "local function f() while true do xpcall(f, f) end end f()",
        "while true do coroutine.resume(coroutine.create(function() while true do end end)) end",
        "coroutine.wrap(function() repeat until false end)()",
        "string.find(string.rep('a', 50), string.rep('a*', 50) .. 'b')",
        "string.gsub(string.rep('a', 1e6), '.-b', '')",
        "local s = string.rep('a', 2e6); local t = table.create(2e5, s .. 'x'); for i = 1, #t, 2 do t[i] = s end table.sort(t)",
        "print(setmetatable({}, { __tostring = function() while true do end end }))",
        "local s = string.rep('a', 2e6); local t = table.create(2e5, s); table.sort(t, function(a, b) return a .. 'x' < b end)",
        "while true do plugin.storage:get('k'); server:broadcast('') end",
    ] {
        fails_alone(hasty(), code, "the call took longer than 100ms");
    }
}

#[test]
fn what_cannot_be_interrupted_is_refused() {
    fails_alone(
        patient(),
        "local s = string.rep('a', 2e6); (s .. s):find(s .. 'b', 1, true)",
        "a.lua:2: this search could take too long",
    );
    fails_alone(patient(), "local s = string.rep('a', 2e6); (s .. s):split(s .. 'b')", "could take too long");
    for (code, expected) in [
        ("table.move({}, 1, 2^31 - 2, 2)", "a.lua:2: cannot move more"),
        ("table.move({}, 0 / 0, 1, 2)", "a.lua:2: cannot move more"),
        ("table.move({}, 2^40, 2^40 + 1, 2)", "a.lua:2: cannot move more"),
        ("string.match(string.rep('a', 2e6), '[' .. string.rep('b', 1e4) .. 'a]*')", "a.lua:2: this match could take"),
        ("math.max(table.unpack(table.create(7000, string.rep(' ', 1e6) .. '1')))", "a.lua:2: this call could take"),
        ("os.date(string.rep('%c', 1e6))", "a.lua:2: a date's format"),
    ] {
        fails_alone(patient(), code, expected);
    }
}

#[test]
fn the_top_level_and_both_hooks_have_a_time_limit() {
    let hangs = "while true do end";
    let unload =
        format!("return {{ name = 'c', version = '1.0.0', load = function() end, unload = function() {hangs} end }}");
    let host =
        host(hasty(), &[("a.lua", hangs.as_bytes()), ("b.lua", &script("b", hangs)), ("c.lua", unload.as_bytes())]);
    assert_eq!(host.state("a.lua"), "failed: a.lua:1: the call took longer than 1s");
    assert_eq!(host.state("b"), "failed: its load failed: b.lua:2: the call took longer than 1s");
    guest_tests::block_on(host.plugins.disable("c")).unwrap();
    assert!(host.log.take().pop().unwrap().contains("its unload failed: c.lua:1: the call took longer"));
}

#[test]
fn memory_and_recursion_are_bounded() {
    for (code, expected) in [
        ("local t = {} while true do table.insert(t, {}) end", "the plugin may use 16777216 bytes"),
        ("local s = 'x' while true do s ..= s end", "not enough memory"),
        ("buffer.create(2^29)", "not enough memory"),
        ("local function f() return 1 + f() end f()", "stack overflow"),
        (
            "local t = setmetatable({}, {}); getmetatable(t).__index = function(_, k) return t[k] end print(t.x)",
            "stack overflow",
        ),
        ("local function f() string.gsub('a', 'a', f) end f()", "stack overflow"),
        (
            "local t = setmetatable({}, {}); getmetatable(t).__tostring = function() print(t) end print(t)",
            "stack overflow",
        ),
        ("local t = {} t[1] = t; e.tags = t", "nest more than 32 deep"),
        ("e.tags = table.create(1e5, string.rep('x', 1e5))", "larger than 1 MiB"),
        ("local t = {} for i = 1, 30 do t = { a = t, b = t } end plugin:call('double', t)", "larger than 1 MiB"),
        ("while true do plugin:on('test:child', print) end", "1000 handlers"),
        ("for i = 1, 1e9 do plugin:declare('a:e' .. i) end", "100 events"),
    ] {
        fails_alone(patient(), code, expected);
    }
}

#[test]
fn there_is_no_way_out_and_no_state_is_shared() {
    let body = "for _, name in { 'io', 'loadstring', 'load', 'dofile', 'debug', 'package', 'getfenv', 'setfenv' } do assert(_G[name] == nil, name) end
        for name in os do assert(table.find({ 'clock', 'date', 'difftime', 'time' }, name), name) end
        assert(shared == nil); shared = 1
        assert(not pcall(function() string.upper = nil end) and not pcall(function() getmetatable(plugin).x = 1 end))
        assert(type(select(2, pcall(plugin.fire, plugin, 'nothing'))) == 'string')";
    let host = host(patient(), &[("a.lua", &script("a", body)), ("b.lua", &script("b", body))]);
    assert_eq!([host.state("a"), host.state("b")], ["loaded"; 2]);
}

#[test]
fn a_handler_that_fires_its_own_event_is_stopped_at_a_depth() {
    let host = loaded("plugin:on('test:ping', function(e) e.n = plugin:fire('test:ping', { n = e.n + 1 }).n end)");
    assert_eq!((host.ping(), host.errors()), (4, vec!["calls into sandboxed plugins nest more than 4 deep".into()]));
}

#[test]
fn two_threads_take_turns_in_one_plugin() {
    let host = loaded(
        "local calls = 0; plugin:on('test:ping', function(e) local seen = calls; for _ = 1, 50 do end calls = seen + 1; e.n = calls end)",
    );
    std::thread::scope(|scope| (0..2).for_each(|_| drop(scope.spawn(|| (0..1_000).map(|_| host.ping()).max()))));
    assert_eq!((host.ping(), host.errors()), (2_001, vec![]));
}

#[test]
fn a_plugin_that_keeps_failing_is_stopped_and_one_that_recovers_is_not() {
    let host = pair(patient(), "error('again')");
    for order in ["go", "go", "go", "go", "", "go", "go", "go", "go"] {
        host.probe(order);
    }
    assert_eq!(host.probe("").count, 1);
    (0..9).for_each(|_| drop(host.probe("go")));
    assert_eq!(
        host.failure("a"),
        "failed: it was stopped: a handler failed 5 times in a row, last with: a.lua:2: again"
    );
    assert_eq!((host.errors().len(), host.ping()), (13, 1));
}

#[test]
fn no_recursion_overflows_a_small_stack_of_the_host() {
    let deep = "local function deep(n, last) if n == 0 then return last() end string.gsub('a', 'a', function() deep(n - 1, last) end) end";
    let body = format!(
        "{deep} plugin:command('again', '', function() deep(40, function() plugin:call('again') end) end)
        plugin:on('test:ping', function() deep(40, function() plugin:fire('test:ping', {{ n = 0 }}) end) end)
        plugin:on('test:probe', function(e) local t = setmetatable({{}}, {{}}); local meta = getmetatable(t); local function f() ({{
            gsub = function() string.gsub('a', 'a', f) end,
            sort = function() table.sort({{ 1, 2 }}, f) end,
            format = function() meta.__tostring = f; string.format('%*', t) end,
            concat = function() meta.__concat = f; local _ = t .. t end,
            pcall = function() error(select(2, pcall(f))) end,
            wrap = function() coroutine.wrap(f)() end,
            command = function() plugin:call('again') end,
            fire = function() plugin:fire('test:ping', {{ n = 0 }}) end,
        }})[e.order]() end f() end)"
    );
    for order in ["gsub", "sort", "format", "concat", "pcall", "wrap", "command", "fire"] {
        let host = loaded(&body);
        let small = std::thread::Builder::new().stack_size(96 << 10);
        std::thread::scope(|scope| drop(small.spawn_scoped(scope, || drop(host.probe(order)))));
        let error = host.errors().remove(0);
        assert!(
            ["overflow", "4 deep", "not enough memory"].iter().any(|cause| error.contains(cause)),
            "{order}: {error}"
        );
    }
}

#[test]
fn a_script_that_keeps_most_of_its_memory_can_still_make_garbage() {
    let host = loaded(
        "local kept = {} for i = 1, 12 do kept[i] = buffer.create(2^20) end
        plugin:on('test:ping', function(e) for i = 1, 1000 do local garbage = string.rep('x', 1e4) .. i end e.n = #kept end)",
    );
    (0..20).for_each(|_| assert_eq!((host.ping(), host.errors()), (12, vec![])));
}

#[test]
fn a_flood_of_messages_is_cut_short_and_counted() {
    let host = loaded("local line = string.rep('x', 8000) for _ = 1, 10000 do print(line) end");
    guest_tests::block_on(host.plugins.disable("a")).unwrap();
    let log = host.log.take();
    assert!(log.len() < 1_000 && log.iter().any(|line| line.contains("it logs too much")), "{}", log.len());
    assert!(log.last().unwrap().contains("of its messages were left out"));
}

#[test]
fn an_error_shows_what_was_thrown_and_points_at_the_script() {
    for (code, expected) in [
        ("error({ code = 7, why = 'no' })", "code = 7"),
        ("table.sort({ 1, 'a' })", "attempt to compare"),
        ("string.find(nil, 'a')", "invalid argument #1"),
        ("error(select(2, pcall(string.find, 'a', '(a')), 0)", "capture"),
        ("for _ in pairs(nil) do end", "table expected"),
    ] {
        let error = pair(patient(), code).refused("go");
        assert!(error.starts_with("a.lua:2: ") && error.contains(expected) && !error.contains("prelude"), "{error}");
    }
}

#[test]
fn running_out_of_time_leaves_a_functions_shared_locals_alone() {
    let code = "local n = 41; plugin:on('test:ping', function(e) n += 1; e.n = n end) while true do end";
    let body = format!("plugin:command('hang', '', function() {code} end)");
    let host = host(hasty(), &[("a.lua", &script("a", &body))]);
    host.plugins.call("hang", &serde_json::Value::Null).unwrap_err();
    assert_eq!(host.ping(), 42);
}
