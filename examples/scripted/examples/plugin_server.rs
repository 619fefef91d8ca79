//! A server to try plugins on: `cargo run --example plugin_server -- FOLDER`. It follows `FOLDER/plugins` until its input ends.
//!
//! A line is a chat message, or with a slash a command: `/greet world`. With the argument `rust`, it prints the `host.rs`
//! of a Rust plugin instead.

use std::path::PathBuf;
use std::time::Duration;

use event_lua::LuaLoader;
use event_plugin::guest::{Limits, rust_definitions};
use event_plugin::{Expose, PluginEnabled, PluginManager, PluginResult};
use event_registry::prelude::*;
use event_wasm::WasmLoader;
use serde_json::Value;

/// Someone is about to say something.
#[derive(Event, Cancellable, Expose)]
#[event(name = "server:chat")]
struct Chat {
    #[expose(write)]
    text: String,
    cancelled: bool,
}

#[event_handler]
fn announce(plugin: &PluginEnabled) {
    println!("{} {} is running", plugin.name, plugin.version);
}

fn answer(bus: &EventBus, plugins: &PluginManager, text: String) -> String {
    let Some(command) = text.strip_prefix('/') else {
        let mut chat: Chat = Chat { text, cancelled: false };
        return if bus.fire(&mut chat).is_cancelled() { "(denied)".into() } else { chat.text };
    };
    let (name, rest): (&str, &str) = command.split_once(' ').unwrap_or((command, "null"));
    let arguments: Value = serde_json::from_str(rest).unwrap_or_else(|_| rest.into());
    plugins.call(name, &arguments).map_or_else(|error| error.to_string(), |result| result.to_string())
}

#[tokio::main]
async fn main() -> PluginResult {
    let temporary: tempfile::TempDir = tempfile::tempdir()?;
    let folder: PathBuf = std::env::args_os().nth(1).map_or_else(|| temporary.path().into(), PathBuf::from);
    if folder == *"rust" {
        print!("{}", rust_definitions()?);
        return Ok(());
    }
    std::fs::create_dir_all(folder.join("plugins"))?;
    let bus: EventBus = EventBus::linked()?;
    let plugins: PluginManager = PluginManager::builder(&bus)
        .folder(folder.join("plugins"))
        .data_folder(folder.join("plugin-data"))
        .loader(LuaLoader::new(Limits::default())?)
        .loader(WasmLoader::new(Limits::default())?.cache_folder(folder.join("cache"))?)
        .build()?;
    plugins.load_all().await?;
    plugins.watch(Duration::from_millis(200));
    println!("watching {}", folder.join("plugins").display());
    for line in std::io::stdin().lines() {
        println!("{}", answer(&bus, &plugins, line?));
    }
    plugins.shutdown().await;
    Ok(())
}
