//! The file in which a host writes all that it exposes.

use event_lua::__tool::type_definitions_of;
use event_plugin::guest::runtime::{HostFile, rust_definitions_of};
use guest_tests::{Host, patient};

fn written() -> String {
    let loader = event_lua::LuaLoader::new(patient()).unwrap().limits_for("Hasty", guest_tests::hasty());
    let offers = crate::script("a", "plugin:command('not-the-hosts', '', print)");
    let host =
        Host::with(&[("a.lua", &offers)], |builder| builder.loader(loader).command("time", "Tells it", |_, ()| Ok(1)));
    host.plugins.host_file().unwrap()
}

#[test]
fn a_host_file_gives_back_all_that_the_host_exposes() {
    let read = HostFile::parse("host.json".as_ref(), &written()).unwrap();
    assert_eq!(type_definitions_of(&read.types), event_lua::type_definitions().unwrap());
    assert_eq!(rust_definitions_of(&read.types), event_plugin::guest::rust_definitions().unwrap());
    assert_eq!(["hasty", "a"].map(|name| read.limits["lua"].of(name)), [guest_tests::hasty(), patient()]);
    assert_eq!(
        read.commands.iter().map(|it| (&*it.plugin, &*it.name)).collect::<Vec<_>>(),
        [("", "time"), ("maths", "double")]
    );
    assert_eq!(read.globals.iter().map(|class| class.name()).collect::<Vec<_>>(), ["Server"]);
}

#[test]
fn a_damaged_host_file_is_refused_with_its_cause() {
    let good = written();
    let field = |index: usize| format!(r#"{{ "name": "a", "writable": true, "type": {{ "type": {index} }} }}"#);
    let doubling: String = (0..20)
        .map(|index| format!(r#", {{ "name": "A", "doc": "", "is-enum": false, "fields": [{0}, {0}] }}"#, field(index)))
        .collect();
    let huge = format!(r#""types": [{{ "name": "A", "doc": "", "is-enum": false, "fields": [] }}{doubling},"#);
    for (text, expected) in [
        (good[..500].to_owned(), "this is no host file, or it is damaged (EOF"),
        ("{ \"format\": 1, \"packages\": [] }".into(), "missing field `api`"),
        (good.replace("\"format\": 1", "\"format\": 2"), "it has format 2"),
        (good.replace("\"class\": 0", "\"class\": 99"), "there is no class 99"),
        (good.replace("\"type\": 0", "\"type\": 99"), "type 99 is used before it is given"),
        (good.replace("send_message", "a() {} fn b"), "`a() {} fn b` is no name"),
        (good.replace("\"types\": [", &huge), "has more than 100000 parts"),
    ] {
        let error = HostFile::parse("host.json".as_ref(), &text).unwrap_err().to_string();
        assert!(error.starts_with("host.json") && error.contains(expected), "{expected}: {error}");
    }
}
