//! A guest's handler that reads two fields and writes one, beside the same guest called straight through its VM,
//! with no limits, checks or rollback.

use std::hint::black_box;

use event_benches::{at_most, race, repeat};
use event_plugin::guest::Limits;
use event_plugin::{Expose, Loader, PluginManager};
use event_registry::prelude::*;
use mlua::{Function, Lua, UserData, UserDataFields};
use wasmtime::component::{Component, HasSelf, Linker};

#[derive(Event, Expose, Default)]
#[event(name = "bench:add")]
struct Add {
    #[expose(read)]
    left: i32,
    #[expose(read)]
    right: i32,
    #[expose(write)]
    sum: i32,
}

const SCRIPT: &str = "function(add) add.sum = add.left + add.right end";
/// Built from `guests/assemblyscript/add.ts`.
const COMPONENT: &[u8] = include_bytes!("add.wasm");

impl UserData for Add {
    fn add_fields<F: UserDataFields<Self>>(fields: &mut F) {
        fields.add_field_method_get("left", |_, add| Ok(add.left));
        fields.add_field_method_get("right", |_, add| Ok(add.right));
        fields.add_field_method_set("sum", |_, add, sum| {
            add.sum = sum;
            Ok(())
        });
    }
}

mod direct {
    wasmtime::component::bindgen!({ world: "plugin", path: "../extensions/event-wasm/wit" });
    use self::event_registry::plugin::host::{Host, Level, Priority, Value};

    fn unused<T>() -> Result<T, String> {
        Err("the benchmark's guest does not call this".into())
    }

    impl Host for super::Add {
        fn get(&mut self, field: String) -> Result<Value, String> {
            Ok(Value::Int(if field == "left" { self.left } else { self.right }.into()))
        }

        fn set(&mut self, field: String, value: Value) -> Result<(), String> {
            let (Value::Int(sum), "sum") = (value, field.as_str()) else { return unused() };
            self.sum = sum as i32;
            Ok(())
        }

        fn subscribe(&mut self, _: String, handler: u32, _: Priority, _: bool, _: bool) -> Result<u32, String> {
            Ok(handler)
        }

        fn unsubscribe(&mut self, _: u32) -> bool {
            false
        }

        fn declare(&mut self, _: String, _: Vec<(String, String)>, _: bool) -> Result<(), String> {
            unused()
        }

        fn fire(&mut self, _: String, _: Vec<(String, Value)>) -> Result<Vec<(String, Value)>, String> {
            unused()
        }

        fn log(&mut self, _: Level, message: String) {
            eprintln!("{message}");
        }

        fn config(&mut self) -> Result<String, String> {
            unused()
        }

        fn add_command(&mut self, _: String, _: String, _: u32) -> Result<(), String> {
            unused()
        }

        fn call(&mut self, _: String, _: String) -> Result<String, String> {
            unused()
        }
    }
}

fn compare(name: &str, loader: impl Loader, main: &str, code: &[u8], mut direct: impl FnMut(&mut Add)) {
    let (bus, folder) = (EventBus::new(), tempfile::tempdir().unwrap());
    let plugin = folder.path().join("add");
    std::fs::create_dir(&plugin).unwrap();
    std::fs::write(plugin.join("plugin.toml"), format!("name = 'add'\nversion = '1.0.0'\nmain = '{main}'")).unwrap();
    std::fs::write(plugin.join(main), code).unwrap();
    let plugins = PluginManager::builder(&bus).loader(loader).folder(folder.path()).build().unwrap();
    pollster::block_on(plugins.load_all()).unwrap();

    let check = |call: &mut dyn FnMut(&mut Add)| {
        let mut add = black_box(Add { left: 2, right: 3, sum: 0 });
        call(&mut add);
        assert_eq!(add.sum, 5);
    };
    let [ours, direct] = race([repeat(|_| check(&mut |add| drop(bus.fire(add)))), repeat(|_| check(&mut direct))]);
    println!("| {name} | {ours:.0} | {direct:.0} | {} |", at_most(ours / direct, 2.0));
    pollster::block_on(plugins.shutdown());
}

fn main() {
    println!("| guest | ns as a plugin | ns directly | ratio |\n|---|---|---|---|");
    let lua = Lua::new();
    let handler: Function = lua.load(format!("return {SCRIPT}")).eval().unwrap();
    let script = format!("return {{ load = function(plugin) plugin:on('bench:add', {SCRIPT}) end }}");
    compare("Lua", event_lua::LuaLoader::new(Limits::default()).unwrap(), "main.lua", script.as_bytes(), |add| {
        lua.scope(|scope| handler.call::<()>(scope.create_userdata_ref_mut(add)?)).unwrap();
    });

    let engine = wasmtime::Engine::default();
    let (mut linker, mut store) = (Linker::new(&engine), wasmtime::Store::new(&engine, Add::default()));
    direct::Plugin::add_to_linker::<_, HasSelf<_>>(&mut linker, |add| add).unwrap();
    let guest =
        direct::Plugin::instantiate(&mut store, &Component::from_binary(&engine, COMPONENT).unwrap(), &linker).unwrap();
    guest.call_load(&mut store).unwrap().unwrap();
    compare("WASM", event_wasm::WasmLoader::new(Limits::default()).unwrap(), "main.wasm", COMPONENT, |add| {
        std::mem::swap(store.data_mut(), add);
        guest.call_handle(&mut store, 0).unwrap().unwrap();
        std::mem::swap(store.data_mut(), add);
    });
}
