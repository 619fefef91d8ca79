//! Rust, WebAssembly and Lua plugins decide one event together. Then the Lua file is edited while the server runs.
//!
//! With the argument `types` or `reference`, it prints the files that a host gives to its plugins' authors.

use std::path::Path;
use std::time::Duration;

use event_lua::LuaLoader;
use event_plugin::guest::{Limits, markdown_reference};
use event_plugin::{Expose, Metadata, Package, Plugin, PluginContext, PluginEnabled, PluginManager, PluginResult};
use event_registry::prelude::*;
use event_wasm::WasmLoader;

/// A player is about to place a block.
#[derive(Event, Cancellable, Expose)]
#[event(name = "game:block_place")]
struct BlockPlace<'a> {
    /// Who places it.
    #[expose(read)]
    player: &'a str,
    /// Which kind of block.
    #[expose(write)]
    block: String,
    /// How far from the spawn.
    #[expose(read)]
    x: i32,
    cancelled: bool,
}

struct WorldBorder;

impl Plugin for WorldBorder {
    fn load(&mut self, cx: &PluginContext) -> PluginResult {
        cx.on::<BlockPlace>()
            .name("border")
            .priority(Priority::Low)
            .handle(|place| place.cancelled |= place.x.abs() > 1_000)?;
        Ok(())
    }
}

fn place(bus: &EventBus, player: &str, block: &str, x: i32) {
    let outcome = bus.fire(&mut BlockPlace { player, block: block.to_owned(), x, cancelled: false });
    let verdict = outcome
        .cancelled_by()
        .and_then(|handler| handler.owner())
        .map_or("placed".to_owned(), |owner| format!("denied by {owner}"));
    println!("{player} places {block} at {x}: {verdict}");
}

#[tokio::main]
async fn main() -> PluginResult {
    if let Some(wanted) = std::env::args().nth(1) {
        print!("{}", if wanted == "types" { event_lua::type_definitions()? } else { markdown_reference()? });
        return Ok(());
    }
    // A copy, since the example edits it.
    let (original, folder) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("plugins"), tempfile::tempdir()?);
    std::fs::create_dir(folder.path().join("spawn-guard"))?;
    for file in ["builders.lua", "spawn-guard/plugin.toml", "spawn-guard/main.wasm"] {
        std::fs::copy(original.join(file), folder.path().join(file))?;
    }

    let bus = EventBus::linked()?;
    let plugins = PluginManager::builder(&bus)
        .package(Package::new(Metadata::from_toml("name = 'border'\nversion = '1.0.0'")?, || WorldBorder))
        .folder(folder.path())
        .loader(LuaLoader::new(Limits::default())?)
        .loader(WasmLoader::new(Limits::default())?)
        .logger(|record| println!("{record}"))
        .build()?;
    plugins.load_all().await?;
    plugins.watch(Duration::from_millis(100));
    println!("\n{}", bus.explain::<BlockPlace>());

    place(&bus, "guest", "stone", 5);
    place(&bus, "guest", "stone", 5_000);
    place(&bus, "guest", "tnt", 5);
    place(&bus, "admin", "tnt", 5);

    println!("\nadding guest to the trusted players in builders.lua");
    let (reloaded, wait) = tokio::sync::oneshot::channel();
    bus.on::<PluginEnabled>().observe_once(move |_| _ = reloaded.send(()))?;
    let script = folder.path().join("builders.lua");
    std::fs::write(&script, std::fs::read_to_string(&script)?.replace(r#"{ "admin" }"#, r#"{ "admin", "guest" }"#))?;
    tokio::time::timeout(Duration::from_secs(30), wait).await??;
    place(&bus, "guest", "tnt", 5);

    plugins.shutdown().await;
    Ok(())
}
