//! Reading what a plugin has stored.

use event_lua::LuaLoader;
use event_plugin::PluginManager;
use event_plugin::guest::Limits;
use event_registry::EventBus;
use pollster::block_on;

use crate::Desk;

fn serve(desk: &Desk, data: &str, load: &str) -> PluginManager {
    desk.write(
        "plugins/shop.lua",
        format!("return {{ name = 'team:Shop', version = '1', load = function(p) {load} end }}"),
    );
    let builder = PluginManager::builder(&EventBus::new()).folder(desk.path("plugins")).data_folder(desk.path(data));
    let plugins = builder.loader(LuaLoader::new(Limits::default()).unwrap()).build().unwrap();
    block_on(plugins.load_all()).unwrap();
    block_on(plugins.reload("team:Shop")).unwrap();
    plugins
}

#[test]
fn a_running_plugins_storage_is_shown_and_backed_up_and_a_backup_restores_it() {
    let desk = Desk::new();
    let running =
        serve(&desk, "plugin-data", r"p.storage:set('a\n\27', { [7] = 1/0 }) p.storage:set('b', { 'x', true, 2 })");
    let shown = "\"a\\n\\u001b\": {7: inf}\n\"b\": [\"x\", true, 2]\n";
    assert_eq!(desk.run("storage team:shop").unwrap(), shown);

    desk.write("restored/team@shop/config.toml", "");
    desk.run("storage team:shop --backup restored/team@shop/storage.cbor").unwrap();
    block_on(running.shutdown());
    block_on(serve(&desk, "restored", "assert(p.storage:get('b')[3] == 2)").shutdown());
    assert_eq!(desk.run("storage team:shop --data restored").unwrap(), shown);

    desk.refuses("storage shop", "no plugin `shop` has stored anything here");
    desk.refuses("storage ../restored/team:shop", "has stored anything here");
    desk.refuses("storage team:shop --backup missing/file", "missing/file: ");
}
