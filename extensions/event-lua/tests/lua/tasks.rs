//! Tasks that wait, for a time or for the host's answer.

use guest_tests::{Host, block_on, hasty};
use serde_json::json;

use crate::{host, loaded, script};

fn ticks(host: &Host, count: usize) -> Vec<String> {
    (0..count).map(|_| (host.tick(), host.chat.take().join(",")).1).collect()
}

fn errors(host: &Host) -> Vec<String> {
    host.log.take().iter().filter_map(|line| line.strip_prefix("[a] error: ").map(String::from)).collect()
}

#[test]
fn a_task_runs_at_once_waits_on_the_timers_clock_and_has_the_state_afterwards() {
    let host = loaded(
        "plugin:spawn(function(from, to)
            for n = from, to, -1 do server:broadcast(tostring(n)) assert(pcall(plugin.wait, plugin, n)) end
            server:mark()
        end, 2, 1)",
    );
    assert_eq!(host.chat.take(), ["all: 2"]);
    assert_eq!(ticks(&host, 2), ["", "all: 1"]);
    assert!(host.tick().0.contains_key("mark"));
}

#[test]
fn a_task_ends_when_it_is_cancelled_and_with_its_plugins_version() {
    let counting = "local function count(name) while true do plugin:wait(1) server:broadcast(name) end end";
    let host = loaded(&format!(
        "{counting} local one = plugin:spawn(count, 'one') plugin:spawn(count, 'two')
        local own own = plugin:spawn(function() plugin:wait(1) own:cancel() server:broadcast('last') count('own') end)
        plugin:command('stop', '', function() one:cancel() one:cancel() end)"
    ));
    assert_eq!(ticks(&host, 2), ["all: one,all: two,all: last", "all: one,all: two"]);
    host.plugins.call("stop", &json!(null)).unwrap();
    assert_eq!(ticks(&host, 1), ["all: two"]);
    host.write("a.lua", &script("a", &format!("{counting} plugin:spawn(count, 'new')")));
    block_on(host.plugins.reload("a")).unwrap();
    assert_eq!(ticks(&host, 1), ["all: new"]);
    block_on(host.plugins.disable("a")).unwrap();
    assert_eq!((ticks(&host, 1), errors(&host)), (vec![String::new()], vec![]));
}

#[test]
fn a_tasks_mistakes_are_logged_with_their_lines_and_stop_only_that_task() {
    let host = loaded(
        "local function fail() error('boom') end
        plugin:spawn(fail)
        plugin:spawn(function() plugin:wait(1) fail() end)
        plugin:spawn(function() table.sort({ 1, 2 }, function() plugin:wait(1) end) end)
        plugin:spawn(function() coroutine.wrap(function() plugin:wait(1) end)() end)
        plugin:spawn(function() plugin:wait(-1) end) plugin:spawn(function() plugin:wait(nil) end)
        plugin:spawn(function() plugin.wait(1) end)
        plugin:on('test:probe', function(e)
            if e.order == 'wait' then plugin:wait(1) elseif e.order == 'ask' then server:look_up('ann', 0) end
            plugin:spawn(function() plugin:wait(1) print(e.text) end)
        end)",
    );
    assert!(host.refused("wait").starts_with("a.lua:10: `wait` waits, which only a task can do; put it inside"));
    assert!(host.refused("ask").starts_with("a.lua:10: `look_up` waits, which only a task can do"));
    host.probe("");
    host.tick();
    let expected = [
        "a.lua:2: boom",
        "a.lua:5: `wait` waits, which it cannot do in a metamethod",
        "a.lua:6: `wait` waits, which only a task can do",
        "a.lua:7: expected at least 0 seconds",
        "a.lua:7: `wait` takes a number of seconds, not nil",
        "a.lua:8: call this with a colon: `plugin:wait(...)`",
        "a.lua:2: boom (called from a.lua:4)",
        "a.lua:11: this event's handler has returned",
    ];
    let errors = errors(&host);
    assert_eq!((errors.len(), host.state("a")), (expected.len(), "loaded".into()), "{errors:?}");
    for (error, expected) in errors.iter().zip(expected) {
        assert!(error.starts_with(&format!("a task failed: {expected}")), "{error}");
    }
}

#[test]
fn a_script_that_resumes_or_closes_a_task_does_not_cut_its_wait_short() {
    let host = loaded(
        "local threads = {}
        for n = 1, 2 do
            plugin:spawn(function() threads[n] = coroutine.running() plugin:wait(2) server:broadcast(tostring(n)) end)
        end
        coroutine.resume(threads[1]) coroutine.close(threads[2])",
    );
    assert_eq!((ticks(&host, 2), errors(&host)), (vec![String::new(), "all: 1".into()], vec![]));
}

#[test]
fn tasks_have_the_limits_of_timers_and_those_that_have_ended_leave_nothing_behind() {
    let body = "plugin:spawn(function() plugin:wait(1) while true do end end)";
    let hanging = host(hasty(), &[("a.lua", &script("a", body))]);
    hanging.tick();
    assert_eq!(errors(&hanging), ["a task failed: a.lua:2: the call took longer than 100ms"]);

    let host = loaded(
        "plugin:command('large', '', function(cancels)
            local task = plugin:spawn(function() local large = buffer.create(2^21) plugin:wait(1) print(buffer.len(large)) end)
            if cancels then task:cancel() end
        end)",
    );
    for round in 0..40 {
        host.plugins.call("large", &json!(round % 2 == 0)).unwrap();
        host.tick();
    }
    assert_eq!(errors(&host), [""; 0]);
    let mut limits = guest_tests::patient();
    limits.memory = 64 << 20;
    let body = "for _ = 0, 10000 do plugin:spawn(function() plugin:wait(1) end) end";
    let [error] = errors(&crate::host(limits, &[("a.lua", &script("a", body))])).try_into().unwrap();
    assert!(error.ends_with("the plugin has 10000 schedules, which is the limit"), "{error}");
}

#[test]
fn a_method_that_answers_later_holds_up_only_its_task() {
    let host = loaded(
        "plugin:command('ask', '', function(name)
            plugin:spawn(function()
                local ok, home = pcall(function() return server:look_up(name, 0.001) end)
                server:mark()
                server:broadcast(if ok then `home {home.x}` else home)
            end)
        end)
        plugin:command('slow', '', function(cancels)
            local task = plugin:spawn(function() server:look_up('slow', 3600) server:broadcast('never') end)
            if cancels then plugin:after(1, function() task:cancel() end) end
        end)",
    );
    host.plugins.call("slow", &json!(true)).unwrap();
    host.plugins.call("slow", &json!(false)).unwrap();
    for (name, expected) in [
        ("ann", "all: home 3"),
        ("", "all: a.lua:4: `Server:look_up`: nobody has that name"),
        ("panic", "all: a.lua:4: `Server:look_up`: panicked: as ordered"),
    ] {
        host.plugins.call("ask", &json!(name)).unwrap();
        assert_eq!(host.tick_until("all: "), [format!("ended: {name}"), expected.into()]);
    }
    host.tick();
    assert_eq!(host.tick_until("ended"), ["ended: slow"]);
    block_on(host.plugins.disable("a")).unwrap();
    assert_eq!((host.chat.take(), errors(&host)), (vec!["ended: slow".into()], vec![]));
}
