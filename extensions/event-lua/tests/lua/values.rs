//! Values arrive as they are, and writes are checked.

use guest_tests::game::{Cause, Mode, Move, Position};
use guest_tests::{Probe, patient};

use crate::{handler, loaded, on_move, script};

#[track_caller]
fn changes(code: &str, change: impl FnOnce(&mut Move)) {
    let host = loaded(&on_move(code));
    let player = host.player("ann");
    let mut expected = Move { speed: 2.0, ..Move::new(&player, "") };
    change(&mut expected);
    assert_eq!((host.walk(&player, "").0, host.errors()), (expected, vec![]), "{code}");
}

#[test]
fn nested_values_change_in_place_or_as_a_whole() {
    changes("e.to.y = 64; assert(e.to.y == 64)", |e| e.to.y = 64);
    changes("local to = e.to; to.x += 1; to.y += 1", |e| e.to = Position { x: 2, y: 3 });
    changes("e.to = { x = 5, y = 6 }; e.to.x += 1", |e| e.to = Position { x: 6, y: 6 });
    changes("e.to = e.from", |e| e.to = e.from);
    changes("table.insert(e.scores.kills, 2); e.scores.deaths = {}", |e| {
        e.scores = [("kills".into(), vec![1, 2]), ("deaths".into(), vec![])].into();
    });
    changes("e.scores = {}", |e| e.scores.clear());
}

#[test]
fn a_variant_is_its_name_or_a_table_with_its_name() {
    changes("assert(e.mode == 'survival'); e.mode = 'creative'", |e| e.mode = Mode::Creative);
    changes("e.cause.fall.height += 1", |e| e.cause = Cause::Fall { height: 4 });
    changes("e.cause = { pushed = { pushed = 'walk' } }", |e| {
        e.cause = Cause::Pushed(Box::new(Cause::Pushed(Box::new(Cause::Walk))));
    });
    changes("e.cause = { portal = { e.from, e.to } }", |e| e.cause = Cause::Portal(e.from, e.to));
}

#[test]
fn foreign_types_cross_as_text() {
    changes("e.address = e.address:gsub('1$', '2'); e.id = e.id:gsub('1$', 'f')", |e| {
        (e.address, e.id) = ([127, 0, 0, 2].into(), "00000000-0000-0000-0000-00000000000f".parse().unwrap());
    });
}

#[test]
fn a_list_keeps_its_empty_places() {
    changes("assert(#e.slots == 4 and e.slots[2] == nil and e.slots[3] == 'tnt'); e.slots = e.slots", |_| {});
    changes("e.slots[3] = nil", |e| e.slots[2] = None);
    changes("e.slots[2] = 'axe'", |e| e.slots[1] = Some("axe".into()));
    changes("e.slots = { nil, 'axe' }", |e| e.slots = vec![None, Some("axe".into())]);
}

#[test]
fn an_event_can_be_walked_with_pairs() {
    changes(
        "local a, b = {}, {} for name, value in pairs(e) do a[name] = value end for name in pairs(e) do table.insert(b, name) end
        assert(a.mode == 'survival' and a.speed == 2 and a.cancelled == false and #b == 13, #b)",
        |_| {},
    );
}

#[test]
fn a_refused_write_names_its_place_and_undoes_the_rest() {
    for (code, expected) in [
        ("e.mode = 'creativ'", "unknown variant `creativ`; did you mean `creative`?"),
        ("e.speed = 1e300", "too large for a 32-bit float"),
        ("e.address = 'nowhere'", "invalid IPv4 address"),
        ("e.to = { x = 1 }", "to.y"),
        ("e.to.y = 'up'", "to.y"),
        ("e.to.z = 1", "unknown field `z`"),
        ("e.from.x = 1", "read"),
        ("e.scores.kills[3] = 1", "without gaps"),
        ("e.cause = 'fall'", "write `{ fall = .. }`"),
        ("e.to.y = 64; table.insert(e.scores.kills, 2); error('late')", "late"),
    ] {
        let host = loaded(&on_move(code));
        let error = host.refused_move(&host.player("ann"), "");
        assert!(error.starts_with("a.lua:2: ") && error.contains(expected), "{code}: {error}");
    }
}

#[test]
fn a_value_counts_with_its_own_size() {
    let host = loaded(&handler("e.tags = table.create(1e5, 'abc'); e.text = string.rep('x', 1e6)"));
    let Probe { tags, text, .. } = host.probe("");
    assert_eq!((tags.len(), text.len(), host.errors()), (100_000, 1_000_000, vec![]));
}

#[test]
fn a_config_keeps_its_dates_and_infinities_and_an_empty_table_is_a_list_too() {
    let body = "local c = plugin:config()
        assert(c.day == '2026-01-02' and c.at == '2026-01-02T03:04:05Z' and c.far == math.huge and c.odd ~= c.odd)
        assert(plugin:call('again', { items = {} }) == 0)";
    #[derive(serde::Deserialize)]
    struct Arguments {
        items: Vec<u8>,
    }
    let files: [(&str, &[u8]); 2] = [
        ("a.lua", &script("a", body)),
        ("data/a/config.toml", b"day = 2026-01-02\nat = 2026-01-02T03:04:05Z\nfar = inf\nodd = nan"),
    ];
    let host = guest_tests::Host::with(&files, |builder| {
        let builder = builder.loader(event_lua::LuaLoader::new(patient()).unwrap());
        builder.command("again", "", |_, arguments: Arguments| Ok(arguments.items.len()))
    });
    assert_eq!(host.state("a"), "loaded");
}
