//! `list`, `remove` and `rollback`.

use pollster::block_on;
use serde_json::json;

use crate::installing::{publish, versions};
use crate::{Desk, snapshot};

/// Publishes each version in turn, and installs it.
fn through(desk: &Desk, name: &str, releases: &[&str]) {
    for version in releases {
        publish(desk, &[(name, version, "")]);
        desk.run(&format!("install {name} --index site")).unwrap();
    }
}

#[test]
fn a_rollback_reaches_a_running_host_and_update_then_passes_over_that_version() {
    let desk = Desk::new();
    through(&desk, "bank", &["1.0.0", "1.1.0", "1.2.0"]);
    let plugins = crate::packages::host(&desk, |builder| builder);
    assert_eq!(desk.run("rollback Bank").unwrap(), "bank 1.2.0 -> 1.1.0; permissions: none\n");
    block_on(plugins.load_all()).unwrap();
    assert_eq!(plugins.call("bank", &json!(null)).unwrap(), "1.1.0");
    assert_eq!(desk.read("plugins.history/history.json"), include_bytes!("history-1.json"));
    assert_eq!(
        desk.run("list").unwrap(),
        "PLUGIN  VERSION  FILE      EARLIER  TAKEN BACK  PERMISSIONS\nbank    1.1.0    bank.zip  1.0.0    1.2.0       none\n"
    );

    let said = desk.run("update --index site").unwrap();
    assert!(
        said.starts_with("passing over bank 1.2.0, which was taken back") && said.ends_with("nothing to do\n"),
        "{said}"
    );
    publish(&desk, &[("shop", "1.0.0", "dependencies.bank = '1.2'")]);
    desk.run("install shop --index site").unwrap_err();
    through(&desk, "bank", &["1.3.0"]);
    assert_eq!(versions(&desk), "bank 1.3.0");
    desk.run("update bank@=1.2.0 --index site").unwrap();
    assert!(desk.run("list").unwrap().ends_with("1.2.0    bank.zip  1.3.0, 1.1.0, 1.0.0  -           none\n"));
}

#[test]
fn three_earlier_versions_are_kept() {
    let desk = Desk::new();
    through(&desk, "bank", &["1.0.0"]);
    desk.refuses("rollback bank", "has kept no earlier version of bank");
    desk.refuses("rollback bnak", "did you mean `bank`?");
    through(&desk, "bank", &["1.1.0", "1.2.0", "1.3.0", "1.4.0"]);
    assert_eq!(snapshot(&desk.path("plugins.history")).len(), 4);
    for expected in ["1.3.0", "1.2.0", "1.1.0"] {
        desk.run("rollback bank bank --into plugins/../plugins/").unwrap();
        assert_eq!(versions(&desk), format!("bank {expected}"));
    }
    desk.refuses("rollback bank", "has kept no earlier version");
    assert_eq!(snapshot(&desk.path("plugins.history")).len(), 1);
}

#[test]
fn plugins_that_moved_together_go_back_together_and_a_failed_rollback_changes_nothing() {
    let desk = Desk::new();
    for major in ["1", "2"] {
        let (version, needs) = (format!("{major}.0.0"), format!("dependencies.bank = '{major}'"));
        publish(&desk, &[("bank", &version, ""), ("shop", &version, &needs)]);
        desk.run(&format!("install shop@{major} --index site")).unwrap();
    }
    let before = snapshot(&desk.path("plugins"));
    desk.refuses("rollback bank", "shop 2.0.0 needs bank ^2, which rules out 1.0.0; to roll both back, name both");
    desk.refuses("rollback shop", "shop 1.0.0 needs bank ^1, which rules out 2.0.0");
    let (kept, history) = (desk.read("plugins.history/shop-1.0.0.zip"), desk.read("plugins.history/history.json"));
    desk.write("plugins.history/shop-1.0.0.zip", &kept[..200]);
    desk.refuses("rollback bank shop", "cut off");
    desk.write("plugins.history/history.json", "{ \"format\": 2, \"plugins\": 0 }");
    desk.refuses("rollback bank shop", "it has format 2");
    assert!(snapshot(&desk.path("plugins")) == before);

    desk.write("plugins.history/shop-1.0.0.zip", kept);
    desk.write("plugins.history/history.json", history);
    desk.run("rollback bank shop").unwrap();
    assert_eq!(versions(&desk), "bank 1.0.0, shop 1.0.0");
}

#[test]
fn removing_keeps_the_data_and_the_source_and_refuses_while_another_plugin_needs_it() {
    let desk = Desk::new();
    publish(&desk, &[("bank", "1.0.0", "")]);
    desk.run("install bank --index site").unwrap();
    let script =
        "return { name = 'shop', version = '1', dependencies = { bank = '1' }, permissions = { 'ban' }, load = print }";
    desk.write("plugins/mine.lua", script);
    desk.write("plugins/broken.zip", "");
    desk.write("plugin-data/bank/config.toml", "kept");
    let listed = desk.run("list").unwrap();
    assert!(
        listed.contains("\nshop    1.0.0    mine.lua    -        -           ban\n")
            && listed.contains("?        broken.zip"),
        "{listed}"
    );

    desk.refuses("remove bank", "bank is needed by shop");
    desk.refuses("remove shop bnak", "did you mean `bank`?");
    for command in ["list", "remove bank", "rollback bank"] {
        desk.refuses(&format!("{command} --into nowhere"), "there is no folder nowhere");
    }
    desk.run("remove bank shop broken.zip").unwrap();
    assert_eq!(desk.run("list").unwrap(), "there are no plugins in plugins\n");
    let shelves = snapshot(&desk.path("plugins.history")).into_keys();
    assert_eq!(
        shelves.filter_map(|shelf| std::fs::read_to_string(shelf.join("mine.lua")).ok()).collect::<Vec<_>>(),
        [script]
    );
    assert_eq!(desk.read("plugin-data/bank/config.toml"), b"kept");
    desk.run("rollback bank").unwrap();
    assert_eq!(versions(&desk), "bank 1.0.0");
}

#[test]
fn an_update_goes_on_with_a_warning_where_no_history_can_be_kept() {
    let desk = Desk::new();
    desk.write("plugins.history", "in the way");
    through(&desk, "bank", &["1.0.0"]);
    publish(&desk, &[("bank", "1.1.0", "")]);
    assert!(desk.run("update --index site").unwrap().contains("warning: this cannot be rolled back"));
    desk.refuses("remove bank", "cannot keep a copy");
    assert_eq!(versions(&desk), "bank 1.1.0");
}
