//! Plugins that run without their server. `host-1.json` is format 1 of the host in `tests/guests`.

use crate::Desk;

const HOST: &str = include_str!("host-1.json");

/// A desk with the plugin `a`, whose load hook is `body`. That starts on line 2.
fn plugin(manifest: &str, body: &str) -> Desk {
    let desk = Desk::new();
    desk.write("host.json", HOST);
    desk.write("a/plugin.toml", format!("name = 'a'\nversion = '1'\nmain = 'main.lua'\n{manifest}"));
    desk.write("a/main.lua", format!("return {{ load = function(plugin)\n{body}\nend }}"));
    desk
}

/// Runs one test, which starts on line 2.
fn test(desk: &Desk, body: &str) -> Result<String, String> {
    desk.write("a/a.test.lua", format!("return {{ it = function(host)\n{body}\nend }}"));
    desk.run("test a --host host.json")
}

#[track_caller]
fn passes(desk: &Desk, body: &str) {
    assert_eq!(test(desk, body), Ok("ok a.test.lua\n".into()));
}

#[track_caller]
fn fails(desk: &Desk, body: &str, expected: &str) {
    let said = test(desk, body).unwrap_err();
    assert!(said.starts_with("FAILED a.test.lua: it\n") && said.contains(expected), "{body}: {said}");
}

#[test]
fn a_test_fires_events_with_stand_ins_and_sees_the_outcome_the_calls_the_storage_and_the_log() {
    let desk = plugin(
        "default-config = 'floor = 0'\npermissions = ['fire:test:ping']",
        "plugin:on('test:move', function(e)
            plugin.storage:set(e.player:name(), (plugin.storage:get(e.player:name()) or 0) + 1)
            if e.to.y >= plugin:config().floor then e.mode = 'creative' return end
            plugin:cancel(e, 'too deep')
            e.player:send_message(`Stay above {plugin:config().floor}.`)
            server:broadcast(tostring(e.player:same(e.player)))
            print(plugin:fire('test:ping', { n = e.player:pet(1):number() }))
        end)",
    );
    passes(
        &desk,
        "host:config('floor = 10') host:store('ann', 40) host:load()
        local ann = host:object('Player', { name = 'ann', same = true })
        local move = host:fire('test:move', { player = ann, to = { x = 0, y = 10 } })
        expect({ move.mode, move.cancelled, move.player, move.from }, { 'creative', false, ann, { x = 0, y = 0 } })
        expect(host:calls(ann), { { 'name' }, { 'name' } })

        move = host:fire('test:move', { player = ann, to = { x = 0, y = 9 } })
        expect({ move.mode, move.cancelled, move.cancel_reason }, { 'survival', true, 'too deep' })
        expect(host:calls(ann, 'send_message'), { { 'Stay above 10.' } })
        expect(host:calls(ann, 'same'), { { ann } })
        expect(host:calls(host:global('server')), { { 'broadcast', 'true' } })
        expect(host:fired('test:ping'), { { n = 0, cancelled = false } })
        expect({ host:log(), host:log() }, { { '{ cancelled = false, n = 0 }' }, {} })
        host:reload() host:store('bob', { 1 })
        expect({ host:storage(), host:storage('ann') }, { { ann = 42, bob = { 1 } }, 42 })",
    );
}

#[test]
fn the_clock_runs_timers_and_tasks_in_order_and_delivers_answers() {
    let desk = plugin(
        "",
        "plugin:every(2, function() print('two') end)
        plugin:spawn(function() for n = 1, 3 do plugin:wait(1.5) print(n) end end)
        plugin:command('busy', '', function() plugin:spawn(function() while true do plugin:wait(0) end end) end)
        plugin:on('test:move', function(e)
            local player = e.player
            plugin:spawn(function()
                local ok, home = pcall(server.look_up, server, 'ann', 0)
                print(home, plugin:exists(player))
            end)
        end)",
    );
    passes(
        &desk,
        "host:load() host:advance(1.4) expect(host:log(), {})
        host:advance(3.1) expect(host:log(), { '1', 'two', '2', 'two', '3' })
        local server, ann = host:global('server'), host:object('Player')
        host:answer(server, 'look_up', { x = 1, y = 2 }) host:fire('test:move', { player = ann })
        host:refuse(server, 'look_up', 'it is down') host:remove(ann)
        expect(host:log(), {}) host:advance(0) expect(host:log(), { '{ x = 1, y = 2 }\\tfalse' })
        host:fire('test:move') host:advance(0)
        assert(host:log()[1]:find('it is down\\ttrue'))
        host:call('busy') host:advance(60) expect(#host:log(), 30)",
    );
}

#[test]
fn targets_parents_other_plugins_events_and_commands_work_as_on_a_server() {
    let desk = plugin(
        "dependencies.bank = '3'\npermissions = ['command:time', 'command:bank/pay']",
        "plugin:on('test:probe', function(e) e.count += 1 e.cancelled = true end)
        plugin:on('test:probe', function(e) print(e.count) end, { priority = 'monitor' })
        plugin:on('test:move', function(e) e.speed = 9 end, { target = 7 })
        plugin:on('bank:paid', function(e) e.coins = plugin:call('bank/pay', e.coins) + plugin:call('time') end)
        plugin:declare('a:own', { n = 'integer' }) plugin:on('a:own', function(e) e.n += 1 end)",
    );
    passes(
        &desk,
        "host:declare('bank:paid', { coins = 'integer' }) host:command('bank/pay', 10) host:load() host:command('time', 5)
        local child = host:fire('test:child', { count = 1 })
        expect({ child.count, child.cancelled, host:log() }, { 2, true, { '2' } })
        expect({ host:fire('test:move', { region = 7 }).speed, host:fire('test:move', { region = 8 }).speed }, { 9, 0 })
        expect({ host:fire('bank:paid', { coins = 3 }).coins, host:calls('bank/pay') }, { 15, { { 3 } } })
        expect(host:fire('a:own', { n = 1 }).n, 2)",
    );
}

#[test]
fn the_hosts_limits_and_rules_hold_and_an_error_that_the_test_ignores_fails_it() {
    let desk = plugin("", "plugin:on('test:probe', function(e) loadstring = nil
        if e.order == 'big' then buffer.create(2^25) elseif e.order == 'range' then e.count = 256 else e.order = '' end end)
        plugin:on('test:move', function(e) e.player:ban() end)");
    for (order, expected) in [
        ("big", "the plugin may use 16777216 bytes"),
        ("range", "expected an integer from 0 to 255, got 256"),
        ("write", "the field is read-only"),
    ] {
        fails(&desk, &format!("host:load() host:fire('test:probe', {{ order = '{order}' }})"), expected);
    }
    passes(
        &desk,
        "host:load() host:fire('test:move') assert(host:errors()[1]:find('needs the permission `ban`'))
        for _ = 1, 4 do host:fire('test:move') end
        assert(host:state():find('failed 5 times in a row') and #host:errors() > 0)",
    );
}

#[test]
fn a_tests_own_mistakes_are_named_with_their_line() {
    let desk = plugin("", "print('hello')");
    for (body, expected) in [
        (
            "host:load() expect({ 1, a = 'x' }, { 1 })",
            "a.test.lua:2: expected { 1 }, got { 1, a = \"x\" }\n    log: hello\n",
        ),
        ("expect('1', 1)", "expected 1, got \"1\""),
        ("host:fire('test:ping')", "call `host:load()` first"),
        ("host.load()", "call this with a colon"),
        ("host:laod()", "did you mean `load`?"),
        ("host:load('a')", "takes 0 arguments"),
        ("host:load() host:fire('test:pnig')", "did you mean `test:ping`?"),
        ("host:load() host:fire('test:probe', { cuont = 1 })", "did you mean `count`?"),
        ("host:load() host:fire('test:move', { player = 'ann' })", "expected a `Player`, got the text \"ann\""),
        ("host:object('Playr')", "did you mean `Player`?"),
        ("host:object('Player', { name = 1 })", "`Player:name` cannot give this: expected text, got 1"),
        ("host:calls(host:object('Player'), 'send_mesage')", "did you mean `send_message`?"),
        ("host:load() host:advance(-1)", "takes a number of seconds"),
        ("host:load() host:declare('b:late')", "before `host:load()`"),
    ] {
        fails(&desk, body, expected);
    }
    desk.write("a/a.test.lua", "return {}");
    desk.refuses("test a", "returns a table of named functions");
}

#[test]
fn a_test_file_with_a_load_still_runs_in_the_plugins_place() {
    let desk = plugin("default-config = 'n = 1'", "error('the real one')");
    desk.write("a/old.test.lua", "return { load = function(plugin) assert(plugin:config().n == 1) end }");
    assert_eq!(desk.run("test a").unwrap(), "ok old.test.lua\n");
    desk.write("a/old.test.lua", "return { load = function(plugin) assert(plugin:config().n == 2) end }");
    desk.refuses("test a", "old.test.lua:1: assertion failed");
}

#[test]
fn a_component_is_tested_in_the_same_way() {
    let desk = Desk::new();
    desk.write("a/plugin.toml", "name = 'guest'\nversion = '1'\nmain = 'main.wasm'\ndefault-config = 'moves = true'");
    desk.write("a/main.wasm", include_bytes!("../../../extensions/event-wasm/tests/every-call.wasm"));
    desk.write("host.json", HOST);
    desk.write("a/a.test.lua", "return { it = function(host) end }");
    desk.refuses("test a --host host.json", "the host has no loader for `.wasm` files");
    desk.write("host.json", HOST.replace("\"lua\": {", "\"wasm\": {"));
    passes(
        &desk,
        "host:load()
        local ann = host:object('Player', { name = 'ann' })
        expect(host:fire('test:move', { order = 'edit', player = ann }).to, { x = 0, y = 64 })
        expect(host:calls(ann, 'send_message'), { { 'hi ann 64' } })
        expect({ host:call('visit'), host:storage() }, { 101, { visits = 1 } })
        host:fire('test:probe', { order = 'abort' })
        assert(#host:errors() > 0 and host:state() == 'loaded' and host:call('visit') == 102)",
    );
}

#[test]
fn check_loads_the_plugin_and_so_finds_misspelt_events_and_missing_permissions() {
    let check = |manifest: &str, body: &str| plugin(manifest, body).run("check a --host host.json");
    for (manifest, body, expected) in [
        ("", "plugin:on('test:mvoe', print)", "main.lua:2: unknown event `test:mvoe`; did you mean `test:move`?"),
        ("", "plugin:call('time')", "main.lua:2: this needs the permission `command:time`"),
        ("permissions = ['command:tiem']", "plugin:call('tiem')", "unknown command `tiem`"),
        ("", "server:braodcast('hi')", "did you mean `broadcast`?"),
        ("api = '2'", "", "it needs API version ^2 and the host has 1.0.0"),
        ("", "plugin:on('plugin:enabled', function(e) print(e.nmae) end)", "did you mean `name`?"),
    ] {
        assert!(check(manifest, body).unwrap_err().contains(expected), "{:?}", check(manifest, body));
    }
    let fine = "a 1.0.0 is in order, and loads on the host of host.json\n";
    let needs = "dependencies.bank = '1'\npermissions = ['ban', 'command:pay']";
    assert_eq!(check(needs, "plugin:on('bank:paid', print) plugin:call('pay') -- plugin:call('time')").unwrap(), fine);
    let said = check("permissions = ['bna']", "plugin:on('test:move', function(e)\ne.player:ban() end)").unwrap();
    assert!(
        said.contains("`bna`; did you mean `ban`?")
            && said.contains("main.lua:3: this seems to need the permission `ban`"),
        "{said}"
    );

    let desk = plugin("", "plugin:on('test:mvoe', print)");
    desk.write("one.lua", "return { name = 'one', version = '1', load = function(p) p:on('test:mvoe', print) end }");
    desk.run("pack a -o a.zip").unwrap();
    desk.write("a/host.json", HOST);
    for line in ["check a", "check a.zip --host host.json", "check one.lua --host host.json"] {
        desk.refuses(line, "did you mean `test:move`?");
    }
    desk.refuses("check a --host a/plugin.toml", "plugin.toml:1: this is no host file");
}

#[test]
fn a_new_plugin_handles_one_of_the_hosts_events_and_has_its_types() {
    let desk = Desk::new();
    desk.write("server.json", HOST);
    desk.run("new --lua greeter --host server.json").unwrap();
    let text = |file: &str| String::from_utf8(desk.read(&format!("greeter/{file}"))).unwrap();
    assert!(text("main.lua").contains("\"test:blast\", function(_event: TestBlast)") && text("host.json") == HOST);
    assert_eq!(desk.run("test greeter").unwrap(), "ok greeting.test.lua\n");
    assert!(desk.run("check greeter").unwrap().contains("loads on the host"));
    assert!(!desk.run("pack greeter").unwrap().contains("host"));
    let settings: serde_json::Value = serde_json::from_str(&text(".vscode/settings.json")).unwrap();
    let types = settings["luau-lsp.types.definitionFiles"]["@host"].as_str().unwrap();
    assert!(text(types).contains("export type TestBlast = {") && text(types).contains("send_message"));

    desk.write("server.json", HOST.replace("send_message", "tell"));
    desk.run("types greeter --host server.json").unwrap();
    assert!(text(types).contains("tell:") && text("host.json").contains("tell"));
    desk.write("greeter/main.lua", text("main.lua").replace("+ 1", "+ 2"));
    desk.refuses(
        "test greeter",
        "FAILED greeting.test.lua: it_counts_events\n    greeting.test.lua:13: expected 42, got 43",
    );

    desk.run("new --rust other --host server.json").unwrap();
    assert!(String::from_utf8(desk.read("other/src/host.rs")).unwrap().contains("pub fn tell("));
}

#[test]
fn a_misspelt_field_or_file_name_does_not_pass_for_a_test() {
    let desk = plugin("", "");
    fails(&desk, "host:load() expect(host:fire('test:move', {}).canceled, nil)", "did you mean `cancelled`?");
    passes(&desk, "host:load() expect(host:fire('test:move', {}).cancel_reason, nil)");
    desk.write("a/mute_test.lua", "");
    assert!(test(&desk, "").unwrap().contains("mute_test.lua is not run"));
}
