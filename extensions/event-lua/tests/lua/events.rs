use event_plugin::guest::{GuestEvent, Value, markdown_reference};
use event_registry::prelude::*;
use guest_tests::{Child, Probe, block_on, patient};
use serde_json::json;

use crate::{handler, host, loaded, script};

#[test]
fn a_handler_reads_and_changes_every_kind_of_field() {
    let host = loaded(&handler(
        "e.text ..= e.order .. '🙂'; e.ratio /= 2; e.tags = { 'x', e.tags[1] }; e.note = if e.note then nil else 'n'",
    ));
    let mut probe = Probe {
        order: "go",
        text: ">".into(),
        ratio: 1.0,
        tags: vec!["t".into()],
        note: Some("old".into()),
        ..Probe::default()
    };
    assert_eq!(host.bus.fire(&mut probe).cancelled_by().unwrap().to_string(), "`a` (a.lua:2:1)");
    let tags = vec!["x".into(), "t".into()];
    assert_eq!(
        probe,
        Probe { order: "go", count: 1, text: ">go🙂".into(), ratio: 0.5, tags, cancelled: true, ..Probe::default() }
    );
}

#[test]
fn a_child_has_its_parents_fields_and_a_borrowed_field_can_be_written() {
    let host = loaded(
        "plugin:on('test:child', function(e) e['end'] += e.count; e.cancelled = true end) plugin:on('test:probe', function(e) e.count = 5 end, { priority = 'LOW' })",
    );
    let mut end = 1;
    assert!(host.bus.fire(&mut Child { end: &mut end, probe: Probe::default() }).is_cancelled());
    assert_eq!(end, 6);
}

#[test]
fn a_mistake_names_its_line_and_its_mend_and_leaves_the_event_as_it_was() {
    for (code, expected) in [
        ("e.txet = ''", "`test:probe`: unknown field `txet`; did you mean `text`?"),
        ("print(e.canceled)", "unknown field `canceled`; did you mean `cancelled`?"),
        ("e:cancel('no')", "write `plugin:cancel(event, reason)`"),
        ("print(e.secret)", "unknown field `secret`"),
        ("print(e[1])", "a field's name is text, not number"),
        ("e.order = ''", "cannot set `order` of `test:probe`: the field is read-only"),
        ("e.text = 1", "expected text, got 1"),
        ("e.text = '\\xff'", "not valid UTF-8"),
        ("e.text = print", "function cannot be passed"),
        ("e.count = 256", "expected an integer from 0 to 255, got 256"),
        ("e.count = 1.5", "got 1.5"),
        ("e.count = '1'", "got the text \"1\""),
        ("e.cancelled = nil", "expected a boolean, got nil"),
        ("e.tags = { 'a', 1 }", "expected text"),
        ("e.tags = { [2] = 'a' }", "without gaps"),
        ("table.insert(e.tags, 1)", "cannot set `tags[1]` of `test:probe`: expected text, got 1"),
        ("error('by hand')", "by hand"),
        ("plugin:on('test:prbe', print)", "unknown event `test:prbe`; did you mean `test:probe`?"),
        ("plugin:on('test:probe', print, { ignoreCancelled = true })", "did you mean `ignore_cancelled`?"),
        ("plugin:on('test:probe', print, { priority = 'hihg' })", "did you mean `high`?"),
        ("plugin:on('test:ping', print, { ignore_cancelled = true })", "`test:ping` cannot be cancelled"),
        ("plugin:on('test:probe')", "expected a function, not nil"),
        ("plugin.on('test:probe', print)", "call this with a colon"),
        ("plugin:fier()", "did you mean `fire`?"),
        ("plugin:fire('test:probe')", "does not let plugins fire"),
        ("plugin:fire('test:ping')", "needs the field `n`"),
        ("plugin:call('forbidden')", "needs the permission `command:forbidden`"),
        ("plugin:declare('b:thing')", "name this plugin's events `a:`"),
        ("plugin:declare('a:thing', { n = 'intger' })", "did you mean `integer`?"),
    ] {
        let error = loaded(&handler(code)).refused("");
        assert!(error.starts_with("a.lua:2: ") && error.contains(expected), "{code}: {error}");
    }
}

#[test]
fn a_monitor_that_writes_and_a_script_that_keeps_an_event_get_errors() {
    let monitor = loaded("plugin:on('test:probe', function(e) e.cancelled = true end, { priority = 'monitor' })");
    assert!(monitor.refused("").contains("a monitor only reads"));
    let keeper =
        loaded("local kept; plugin:on('test:probe', function(e) if kept then kept.count = 1 end kept = e end)");
    keeper.probe("");
    assert!(keeper.refused("").starts_with("a.lua:2: this event's handler has returned"));
}

#[test]
fn large_integers_travel_as_text_and_are_never_rounded() {
    let host = loaded(
        "plugin:on('test:probe', function(e) e.text = type(e.big); e.big = if e.order == 'add' then e.big + 1 else e.big end)",
    );
    for (big, kind) in [((1 << 53) - 1, "number"), (1 << 53, "string"), ((1 << 53) + 1, "string"), (u64::MAX, "string")]
    {
        let mut probe = Probe { big, ..Probe::default() };
        host.bus.fire(&mut probe);
        assert_eq!((probe.big, probe.text.as_str(), host.errors().len()), (big, kind, 0));
        probe.order = "add";
        host.bus.fire(&mut probe);
        assert!(probe.big == big && host.errors()[0].contains("may have been rounded"));
    }
}

#[test]
fn options_work_and_show_in_explain_and_a_handler_can_be_removed() {
    let host = loaded(
        "local id; id = plugin:on('test:probe', function(e) e.count += 1; assert(plugin:off(id) and not plugin:off(id)) end)
        plugin:on('test:probe', function(e) e.count = 99 end, { priority = 'high', ignore_cancelled = true, name = 'late' })
        plugin:on('test:probe', function(e) error('no') end, { priority = 'lowest', cancel_on_failure = true })",
    );
    let table = host.bus.explain::<Probe>().to_string();
    assert!(
        table.lines().last().unwrap().split_whitespace().eq([
            "3",
            "late",
            "High",
            "default",
            "ignore_cancelled",
            "a",
            "a.lua:3:1"
        ]),
        "{table}"
    );
    assert_eq!([host.probe(""), host.probe("")].map(|probe| (probe.count, probe.cancelled)), [(1, true), (0, true)]);
}

#[test]
fn a_declared_event_reaches_rust_and_other_scripts_and_only_its_owner_fires_it_freely() {
    let quests = script(
        "quests",
        "plugin:declare('quests:done', { reward = 'integer', tags = 'string[]?', cancelled = 'boolean' })
        plugin:on('test:probe', function(e) local done = plugin:fire('quests:done', { reward = 1 }); e.count = done.reward; e.cancelled = done.cancelled end)",
    );
    let bonus = "return { name = 'bonus', version = '1.0.0', dependencies = { quests = '1', maths = '1' }, permissions = {}, load = function(plugin)
        plugin:on('quests:done', function(done) done.reward += 10 end)
        plugin:on('test:ping', function() plugin:fire('quests:done', { reward = 1 }) end) end }";
    let host = host(patient(), &[("quests.lua", &quests), ("bonus.luau", bonus.as_bytes())]);
    let rust = |event: &mut GuestEvent| {
        assert_eq!(event.get("reward"), Ok(&Value::Int(11)));
        event.cancel();
        event.set("reward", Value::Int(50))
    };
    host.bus
        .on::<GuestEvent>()
        .filter(|event| event.name() == "quests:done")
        .priority(Priority::High)
        .handle(rust)
        .unwrap();
    for _ in 0..2 {
        let probe = host.probe("");
        assert_eq!((probe.count, probe.cancelled, host.errors()), (50, true, vec![]));
        block_on(host.plugins.reload("quests")).unwrap();
    }
    host.ping();
    assert!(host.errors()[0].contains("needs the permission `fire:quests:done`"));
}

#[test]
fn config_commands_logging_and_host_events_work() {
    let body = "plugin:on('test:ping', function(e) e.n += 1 end)
        plugin:command('all', 'Does all', function(given)
            print('hello', 1, nil); plugin:log('warn', 'two\\nlines')
            return { config = plugin:config(), doubled = plugin:call('double', given.n), pinged = plugin:fire('test:ping', { n = 4 }).n, half = 0.5 }
        end)";
    let host = host(
        patient(),
        &[("a.lua", &script("a", body)), ("data/a/config.toml", b"list = [1, 2]\nid = 9007199254740993")],
    );
    let expected =
        json!({ "config": { "list": [1, 2], "id": "9007199254740993" }, "doubled": 6, "pinged": 5, "half": 0.5 });
    assert_eq!(host.plugins.call("all", &json!({ "n": 3 })), Ok(expected));
    assert_eq!(
        host.log.take(),
        [
            "[a] warning: the host does not grant it the permission `command:forbidden`",
            "[a] info: hello\\t1\\tnil",
            "[a] warning: two\\nlines"
        ]
    );
    assert!(host.plugins.call("all", &json!(null)).unwrap_err().to_string().contains("a.lua:5: "));
}

#[test]
fn the_type_definitions_are_valid_luau_and_the_reference_lists_the_fields() {
    let types = event_lua::type_definitions().unwrap();
    // Only the analyser knows `declare`.
    mlua::chunk::Compiler::new().compile(types.replace("declare server:", "local server:")).unwrap();
    for line in [
        "export type TestProbe = {",
        "    --- What the guest is to do.\n    read order: string,",
        "    big: (number | string),",
        "    [\"end\"]: number,",
        "    note: string?,",
        "export type Mode = \"survival\" | \"creative\"",
        "    read teleport: (self: Player, to: Position) -> boolean,",
        "declare server: Server",
    ] {
        assert!(types.contains(line), "{line}\n{types}");
    }
    let page = markdown_reference().unwrap();
    assert!(page.contains("| `order` | text | read | What the guest is to do. |") && page.contains("`fire:test:ping`"));
    for named in ["`Position`", "`Cause`", "`send_message()`", "`\"creative\"`", "`ban`", "`server`"] {
        assert!(page.contains(named), "{named}\n{page}");
    }
    assert!(!types.contains("secret") && !page.contains("secret"));
}

#[test]
fn an_event_that_the_host_does_not_expose_is_told_from_a_typo() {
    #[derive(event_registry::Event)]
    #[event(name = "test:unexposed")]
    struct _Unexposed;
    let host =
        crate::host(guest_tests::patient(), &[("a.lua", &crate::script("a", "plugin:on('test:unexposed', print)"))]);
    assert!(host.state("a").contains("the host has it, but it does not derive `Expose`"), "{}", host.state("a"));
}

#[test]
fn a_plugin_hears_an_optional_plugins_event_whenever_that_is_installed_reloaded_or_enabled() {
    let stats = |event: &str| {
        format!(
            "return {{ name = 'stats', version = '1', soft_dependencies = {{ shop = '1' }}, load = function(plugin)
            plugin:on('{event}', function(e) e.price *= 2 end, {{ cancel_on_failure = true }}) end }}"
        )
    };
    let shop = |more: &str| {
        let fire = "plugin:on('test:ping', function(e) e.n = plugin:fire('shop:sold', { price = 2 }).price end)";
        script("shop", &format!("plugin:declare('shop:sold', {{ price = 'integer', {more} }}) {fire}"))
    };
    let host = crate::host(patient(), &[("stats.lua", stats("shop:sold").as_bytes())]);
    for more in ["", "item = 'string?', cancelled = 'boolean'"] {
        host.write("shop.lua", &shop(more));
        guest_tests::block_on(host.plugins.load_all()).unwrap();
        assert_eq!((host.ping(), host.errors()), (4, vec![]));
    }
    guest_tests::block_on(host.plugins.disable("shop")).unwrap();
    guest_tests::block_on(host.plugins.enable("shop")).unwrap();
    assert_eq!(host.ping(), 4);

    for (host, event) in [(host, "shop:slod"), (crate::host(patient(), &[]), "shpo:sold")] {
        host.write("stats.lua", stats(event).as_bytes());
        guest_tests::block_on(host.plugins.load_all()).unwrap();
        assert!(host.log.take().concat().contains(&format!("unknown event `{event}`")));
    }
}

#[test]
fn no_argument_or_result_vanishes_in_silence() {
    let host = loaded(&handler("plugin:call('double', 1, 60)"));
    assert!(host.refused("").starts_with("a.lua:2: a command takes one argument; put several in a table"));

    let host = loaded(
        "plugin:command('again', '', function() return nil, 'no coins' end)
        plugin:on('test:ping', function(e)
            plugin.storage:set('k', ('aa'):gsub('a', 'b'))
            plugin:after(1, print, 'lost')
            plugin:call('again', {}, nil)
            e.n = #plugin.storage:get('k')
        end)",
    );
    host.log.take();
    assert_eq!([host.ping(), host.ping()], [2, 2]);
    let expected = [
        "[a] warning: a.lua:4: `plugin.storage:set` takes 2 arguments, and ignores the others",
        "[a] warning: a.lua:5: `plugin:after` takes 2 arguments, and ignores the others",
        "[a] warning: the command `again` returns several values, and its caller gets only the first",
    ];
    assert_eq!(host.log.take(), expected);
}

#[test]
fn before_and_after_order_handlers_across_plugins() {
    let sign = |letter: &str, options: &str| {
        format!("plugin:on('test:probe', function(e) e.text ..= '{letter}' end, {{ {options} }})")
    };
    let first = [sign("1", "after = 'b'"), sign("2", "name = 'early', before = { 'a', 'b', 'absent' }, after = {}")];
    let (a, b) = (crate::script("a", &first.join(" ")), crate::script("b", &sign("3", "")));
    assert_eq!(crate::host(guest_tests::patient(), &[("a.lua", &a), ("b.lua", &b)]).probe("").text, "231");

    for (options, expected) in [
        ("after = 1", "`after` has to be a handler's name or a list of names, not 1"),
        ("before = table.create(65, 'x')", "`before` may have 64 names"),
        ("before = string.rep('x', 201)", "at most 200 bytes"),
    ] {
        let state =
            crate::host(guest_tests::patient(), &[("a.lua", &crate::script("a", &sign("", options)))]).state("a");
        assert!(state.contains(expected), "{state}");
    }
}

#[test]
fn a_reason_for_cancelling_reaches_the_host_only_with_the_cancel() {
    let host = crate::loaded(
        "plugin:on('test:probe', function(e)
            plugin:cancel(e, if e.order == 'long' then string.rep('é', 600) elseif e.order == 'bare' then nil else 'muted')
            if e.order == 'undo' then e.cancelled = false end
            assert(e.order ~= 'fail')
        end)
        plugin:on('test:ping', function(e) plugin:cancel(e, 'no') end)
        plugin:on('test:ping', function(e) plugin:cancel('no') end)",
    );
    let fire = |order: &str| {
        let outcome = host.bus.fire(&mut guest_tests::Probe { order, ..Default::default() });
        (outcome.is_cancelled(), outcome.cancel_reason().map(String::from))
    };
    assert_eq!(
        ["", "long", "bare", "undo", "fail"].map(fire),
        [(true, Some("muted".into())), (true, Some("é".repeat(512))), (true, None), (false, None), (false, None)]
    );
    host.ping();
    let errors = host.errors();
    assert!(errors[1].ends_with("this event cannot be cancelled") && errors[2].contains("takes a handler's event"));
}

#[test]
fn the_host_fires_a_guests_event_and_an_exposed_one_by_name() {
    use event_plugin::guest::Value;
    use serde_json::json;
    let host = crate::loaded(
        "plugin:declare('a:pay', { coins = 'integer', note = 'string?', cancelled = 'boolean' })
        plugin:on('a:pay', function(e) e.coins *= 2 plugin:cancel(e, 'too dear') end)
        plugin:on('test:ping', function(e) e.n += 1 end)",
    );
    let (outcome, pay) = host.plugins.fire("a:pay", json!({ "coins": 21 })).unwrap();
    assert_eq!((outcome.cancel_reason(), pay.get("coins")), (Some("too dear"), Ok(&Value::Int(42))));
    assert_eq!(host.plugins.fire("test:ping", json!({ "n": 1 })).unwrap().1.get("n"), Ok(&Value::Int(2)));

    let refusal = |event: &str, fields| host.plugins.fire(event, fields).unwrap_err().to_string();
    for (event, fields, expected) in [
        ("a:pya", json!({}), "did you mean `a:pay`?"),
        ("a:pay", json!(null), "needs the field `coins`"),
        ("a:pay", json!({ "coins": "many" }), "cannot set `coins` of `a:pay`: expected an integer"),
        ("test:ping", json!(1), "the fields have to be a table"),
        ("test:probe", json!({}), "it needs `#[expose(fire)]`"),
    ] {
        assert!(refusal(event, fields.clone()).contains(expected), "{}", refusal(event, fields));
    }
    guest_tests::block_on(host.plugins.disable("a")).unwrap();
    assert!(refusal("a:pay", json!({ "coins": 1 })).starts_with("unknown event"));
}
