//! Handles, methods and targets.

use event_lua::LuaLoader;
use guest_tests::game::{Position, World};
use guest_tests::{Host, patient};
use serde_json::json;

use crate::{host, loaded, on_move, script};

#[test]
fn a_method_takes_and_returns_typed_values_and_may_change_the_world() {
    let host = loaded(&on_move(
        "e.player:send_message(`hi {e.player:name()} {e.player:teleport(e.to)} {e.player:pet(7):number()} {e.player:same(e.player)}`)
        server:broadcast('moved')",
    ));
    let (_, world) = host.walk(&host.player("ann"), "");
    assert_eq!(world, World([("ann".into(), Position { x: 1, y: 2 })].into()));
    assert_eq!(host.chat.take(), ["ann: hi ann true 7 true", "all: moved"]);
}

#[test]
fn a_wrong_call_says_what_is_wrong() {
    for (code, expected) in [
        ("e.player:send_mesage('hi')", "did you mean `send_message`?"),
        ("e.player.send_message('hi')", "colon"),
        ("e.player:send_message({})", "`Player:send_message`: `text`: expected text"),
        ("e.player:send_message('a', 'b')", "it takes (`text`: text), not 2 arguments"),
        ("plugin.storage:get(e.player.name)", "a method is called as `object:name()`"),
        ("plugin:storage()", "write `plugin.storage:get(key)`"),
        ("e.player:teleport({ x = 0, y = -1 })", "`Player:teleport`: that is the void"),
        ("e.player:same(server)", "`other`: expected"),
        ("e.player:ban()", "needs the permission `ban`"),
        ("plugin.storage:set('who', e.player)", "a `Player` cannot be stored"),
    ] {
        let host = loaded(&on_move(code));
        let error = host.refused_move(&host.player("ann"), "");
        assert!(error.starts_with("a.lua:2: ") && error.contains(expected), "{code}: {error}");
        assert!(host.chat.take().is_empty());
    }
}

#[test]
fn a_granted_permission_opens_a_method() {
    let code = format!(
        "return {{ name = 'a', version = '1', permissions = {{ 'ban' }}, load = function(plugin) {} end }}",
        on_move("e.player:ban()")
    );
    let host = host(patient(), &[("a.lua", code.as_bytes())]);
    host.walk(&host.player("ann"), "");
    assert_eq!(host.chat.take(), ["ann is banned: None"]);
}

#[test]
fn a_handle_is_a_key_and_does_not_keep_its_object() {
    let host = loaded(&format!(
        "local steps = {{}} {}",
        on_move(
            "steps[e.player] = (steps[e.player] or 0) + 1; e.to.x = steps[e.player]
            assert(e.player:pet(1) == e.player:pet(1) and e.player:pet(1) ~= e.player:pet(2))
            if e.order == 'all' then for player in steps do player:name() end end"
        )
    ));
    let (ann, bob) = (host.player("ann"), host.player("bob"));
    assert_eq!([&ann, &bob, &ann].map(|player| host.walk(player, "all").0.to.x), [1, 1, 2]);
    assert!(std::sync::Arc::into_inner(bob).is_some());
    assert!(host.refused_move(&ann, "all").contains("this `Player` is gone"));
}

#[test]
fn only_the_handles_that_a_script_keeps_count_towards_its_limit() {
    let mut limits = patient();
    limits.objects = 100;
    let code =
        on_move("local kept = {} for i = 1, 1000 do kept[if e.order == 'keep' then i else 1] = e.player:pet(i) end");
    let host = host(limits, &[("a.lua", &script("a", &code))]);
    let ann = host.player("ann");
    assert!(host.refused_move(&ann, "keep").contains("holds 100 objects"));
    assert_eq!((host.walk(&ann, "").0.speed, host.errors()), (2.0, vec![]));
}

#[test]
fn a_script_listens_to_one_target() {
    let host = loaded(
        "plugin:on('test:move', function(e) e.to.x += 10 end, { target = 3 })
        plugin:on('test:move', function(e) if e.order == 'follow' then
            plugin:on('test:move', function(e) e.to.x += 100 end, { target = e.player })
        end end)
        assert(select(2, pcall(plugin.on, plugin, 'test:move', print, { target = 'ann' })):find('`target` has to be'))
        assert(select(2, pcall(plugin.on, plugin, 'test:ping', print, { target = 1 })):find('has no target'))",
    );
    let players = ["ann", "bob", "carol"].map(|name| host.player(name));
    host.walk(&players[1], "follow");
    assert_eq!(players.each_ref().map(|player| host.walk(player, "").0.to.x), [11, 111, 1]);
    assert_eq!(host.bus.unregister_target(&players[1]), 1);
    assert_eq!(host.walk(&players[1], "").0.to.x, 11);
}

#[test]
fn timers_and_commands_reach_the_state_that_the_host_lends_them() {
    let host = loaded(
        "plugin:after(1, function() server:mark() end) plugin:command('mark', '', function() server:mark() end)",
    );
    assert!(host.tick().0.contains_key("mark"));
    let mut world = World::default();
    host.plugins.call_with(&mut world, "mark", &json!(null)).unwrap();
    assert!(world.0.contains_key("mark"));
    let error = host.plugins.call("mark", &json!(null)).unwrap_err().to_string();
    assert!(error.contains("`Server:mark`") && error.contains("World"), "{error}");
}

#[test]
fn the_hosts_commands_learn_their_caller_and_cannot_be_hidden() {
    let body = "plugin:command('again', '', function() return 'script' end) plugin:command('double', '', function() return 0 end)
        plugin:command('ask', '', function() return plugin:call('again') end)";
    let host = Host::with(&[("a.lua", &script("a", body))], |builder| {
        let builder = builder.loader(LuaLoader::new(patient()).unwrap());
        builder.command("again", "", |caller, (): ()| Ok(caller.map(|caller| caller.name.clone())))
    });
    let call = |name, arguments| host.plugins.call(name, &arguments).unwrap();
    assert_eq!([call("ask", json!(null)), call("again", json!(null))], [json!("a"), json!(null)]);
    assert_eq!([call("a/again", json!(null)), call("double", json!(2))], [json!("script"), json!(4)]);
    assert!(host.log.take()[0].contains("so this one is `a/again`"));
}

mod computed {
    use std::net::Ipv4Addr;
    use std::sync::Arc;

    use event_plugin::{Expose, object};
    use event_registry::prelude::*;

    use crate::loaded;

    /// It is not `Hash`.
    struct Mob(f32, u32);

    #[object]
    impl Mob {
        fn id(&self) -> u32 {
            self.1
        }

        #[expose]
        fn weight(&self, #[expose(state)] gravity: &f32) -> f32 {
            self.0 * gravity
        }

        #[expose]
        fn float(&self, #[expose(state)] gravity: &mut f32) {
            *gravity = 0.0;
        }
    }

    mod addresses {
        use std::net::{AddrParseError, Ipv4Addr};

        pub fn to_guest(addresses: &[Ipv4Addr]) -> Vec<String> {
            addresses.iter().map(Ipv4Addr::to_string).collect()
        }

        pub fn from_guest(texts: Vec<String>) -> Result<Vec<Ipv4Addr>, AddrParseError> {
            texts.iter().map(|text| text.parse()).collect()
        }
    }

    #[derive(Event, Expose)]
    #[event(name = "test:blast", state = f32, shared)]
    struct Blast<'a> {
        #[expose(read)]
        #[event(target = Mob::id)]
        by: Arc<Mob>,
        #[expose(read)]
        #[event(targets = Mob::id)]
        caught: Vec<Arc<Mob>>,
        #[expose(read)]
        #[event(targets)]
        flag: Option<bool>,
        #[expose(read)]
        #[event(targets)]
        chunks: &'a [i8],
        #[expose(read, with = addresses)]
        #[event(targets)]
        from: Vec<Ipv4Addr>,
        #[expose(write)]
        heard: String,
    }

    #[test]
    fn a_script_listens_to_computed_targets_and_to_items_and_reads_a_shared_state() {
        let host = loaded(
            "local function listen(word, target, field)
                plugin:on('test:blast', function(e) e.heard ..= word end, { target = target, target_field = field })
            end
            listen('id ', 1, 'by') listen('flag ', true) listen('chunk ', -3) listen('address ', '10.0.0.1')
            assert(select(2, pcall(listen, '', nil, 'flag')):find('`target` has to be'))
            plugin:on('test:blast', function(e) if e.heard == 'follow' then
                listen('by ', e.by, 'by') listen('caught ', e.caught[1], 'caught')
                e.heard = `{e.by:weight()} {select(2, pcall(e.by.float, e.by))}`
            end end)",
        );
        let mobs = [1, 2, 3, 4].map(|id| Arc::new(Mob(2.0, id)));
        let quiet =
            || Blast { by: mobs[3].clone(), caught: vec![], flag: None, chunks: &[5], from: vec![], heard: "".into() };
        let heard = |mut blast: Blast<'_>| (host.bus.firing(&mut blast).shared_state(&1.5).run(), blast.heard).1;
        let answer =
            heard(Blast { by: mobs[1].clone(), caught: vec![mobs[2].clone()], heard: "follow".into(), ..quiet() });
        assert!(answer.starts_with("3 ") && answer.contains("only shares"), "{answer}");
        assert_eq!(heard(quiet()), "");
        assert_eq!(heard(Blast { caught: mobs.to_vec(), ..quiet() }), "id by caught ");
        let from = vec![Ipv4Addr::LOCALHOST, Ipv4Addr::new(10, 0, 0, 1)];
        assert_eq!(heard(Blast { flag: Some(true), chunks: &[0, -3], from, ..quiet() }), "flag chunk address ");
        assert_eq!(host.errors(), Vec::<String>::new());
    }
}

#[test]
fn handlers_that_the_host_removes_with_their_target_count_no_more_and_ten_thousand_players_can_have_one() {
    let host = loaded(
        "plugin:on('test:move', function(e)
            if e.order == 'join' then plugin:on('test:move', function(own) own.speed += 1 end, { target = e.player }) end
        end)",
    );
    for wave in 0..6 {
        let players: Vec<_> = (0..10_000).map(|n| host.player(&format!("{wave}-{n}"))).collect();
        players.iter().for_each(|player| drop(host.walk(player, "join")));
        assert_eq!((host.walk(&players[9_999], "").0.speed, host.errors()), (2.0, vec![]));
        assert!(players.iter().all(|player| host.bus.unregister_target(player) == 1));
    }
}

#[test]
fn handlers_with_a_target_have_a_limit_of_their_own() {
    let mut limits = patient();
    limits.memory = 64 << 20;
    let code = "for region = 1, 50001 do plugin:on('test:move', print, { target = region }) end";
    let host = crate::host(limits, &[("a.lua", &crate::script("a", code))]);
    assert!(host.state("a").contains("50000 handlers with a target"), "{}", host.state("a"));
}

#[test]
fn a_script_can_ask_whether_an_object_still_exists() {
    let host = crate::loaded(
        "local kept, pets
        plugin:on('test:move', function(e) kept, pets = e.player, { e.player:pet(0), e.player:pet(1) } end)
        plugin:command('ask', '', function()
            return { plugin:exists(kept), plugin:exists(pets[1]), plugin:exists(pets[2]), plugin:exists(nil) }
        end)
        plugin:command('wrong', '', function() return plugin:exists('ann') end)",
    );
    let call = |name: &str| host.plugins.call(name, &serde_json::json!(null));
    let ann = host.player("ann");
    host.walk(&ann, "");
    assert_eq!(call("ask").unwrap(), serde_json::json!([true, false, true, false]));
    drop(ann);
    assert_eq!(call("ask").unwrap()[0], false);
    assert!(call("wrong").unwrap_err().to_string().ends_with("`exists` takes an object, not string"));
}
