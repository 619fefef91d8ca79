//! A server to try plugins on: `cargo run --example plugin_server -- FOLDER`. It follows `FOLDER/plugins` until its input ends.
//!
//! You are its one player. A line is a chat message, or with a slash a command: `/greet world`, `/join ann` or `/plugins`.
//! With the argument `host` it prints its host file instead, and with `rust` the `host.rs` of a Rust plugin.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use event_lua::LuaLoader;
use event_plugin::guest::{Limits, rust_definitions};
use event_plugin::{Expose, PluginEnabled, PluginManager, PluginResult, object};
use event_registry::Escaped;
use event_registry::prelude::*;
use event_wasm::WasmLoader;
use serde_json::Value;

const USAGE: &str = "\
plugin_server FOLDER   runs the plugins in FOLDER/plugins; type a message, /join NAME, /plugins or a plugin's /command
plugin_server host     prints the host file
plugin_server rust     prints the host.rs of a Rust plugin";

struct Player(String);

/// Someone who is on the server.
#[object]
impl Player {
    /// The player's name.
    #[expose]
    fn name(&self) -> &str {
        &self.0
    }

    /// Writes to this player's chat.
    #[expose]
    fn send_message(&self, text: &str) {
        println!("to {}: {}", Escaped(&self.0), Escaped(text));
    }
}

struct Server;

/// The server itself.
#[object(global = "server")]
impl Server {
    /// Writes to everyone's chat.
    #[expose]
    fn broadcast(&self, text: &str) {
        println!("to all: {}", Escaped(text));
    }
}

/// A player has joined.
#[derive(Event, Expose)]
#[event(name = "server:join")]
struct Join {
    #[expose(read)]
    player: Arc<Player>,
}

/// A player is about to say something.
#[derive(Event, Cancellable, Expose)]
#[event(name = "server:chat")]
struct Chat {
    #[expose(read)]
    player: Arc<Player>,
    #[expose(write)]
    text: String,
    cancelled: bool,
}

#[event_handler]
fn announce(plugin: &PluginEnabled) {
    println!("{} {} is running", plugin.name, plugin.version);
}

fn say(bus: &EventBus, player: &Arc<Player>, text: String) {
    let mut chat: Chat = Chat { player: Arc::clone(player), text, cancelled: false };
    match bus.fire(&mut chat) {
        outcome if outcome.is_cancelled() => {
            let otherwise: &str = if outcome.failures() > 0 { "a plugin has failed" } else { "no reason" };
            println!("(denied: {})", Escaped(outcome.cancel_reason().unwrap_or(otherwise)))
        }
        _ => println!("<{}> {}", Escaped(&player.0), Escaped(&chat.text)),
    }
}

fn command(bus: &EventBus, plugins: &PluginManager, player: &mut Arc<Player>, line: &str) {
    match line.split_once(' ').unwrap_or((line, "null")) {
        ("join", name) if line != "join" => {
            *player = Arc::new(Player(name.to_owned()));
            bus.fire(&mut Join { player: Arc::clone(player) });
        }
        ("join", _) => println!("give a name: /join ann"),
        ("plugins", _) if plugins.plugins().is_empty() => println!("there are no plugins"),
        ("plugins", _) => {
            for plugin in plugins.plugins() {
                let cost = plugin.usage.all();
                println!("{plugin}; {:.1?} in {} calls, of which {} failed", cost.total, cost.calls, cost.failures);
            }
        }
        (name, rest) => match plugins.call(name, &serde_json::from_str(rest).unwrap_or_else(|_| Value::from(rest))) {
            Ok(Value::Null) => {}
            Ok(result) => println!("{result}"),
            Err(error) => println!("{error}"),
        },
    }
}

fn manager(bus: &EventBus, folder: &Path) -> PluginResult<PluginManager> {
    std::fs::create_dir_all(folder.join("plugins"))?;
    let builder = PluginManager::builder(bus)
        .folder(folder.join("plugins"))
        .data_folder(folder.join("plugin-data"))
        .loader(LuaLoader::new(Limits::default())?)
        .loader(WasmLoader::new(Limits::default())?.cache_folder(folder.join("cache"))?)
        .global(Arc::new(Server));
    Ok(builder.build()?)
}

#[tokio::main]
async fn main() -> PluginResult {
    let (bus, temporary): (EventBus, tempfile::TempDir) = (EventBus::linked()?, tempfile::tempdir()?);
    let folder: PathBuf = std::env::args_os().nth(1).map_or_else(|| temporary.path().into(), PathBuf::from);
    if folder.to_string_lossy().starts_with('-') {
        println!("{USAGE}");
        return Ok(());
    } else if folder == *"rust" || folder == *"host" {
        print!(
            "{}",
            if folder == *"rust" { rust_definitions()? } else { manager(&bus, temporary.path())?.host_file()? }
        );
        return Ok(());
    }
    bus.start_timing(None);
    let plugins: PluginManager = manager(&bus, &folder)?;
    plugins.load_all().await?;
    plugins.watch(Duration::from_millis(200));
    println!("watching {}", folder.join("plugins").display());
    let mut player: Arc<Player> = Arc::new(Player("you".into()));
    for line in std::io::stdin().lines() {
        let line: String = line?;
        match line.strip_prefix('/') {
            Some(rest) => command(&bus, &plugins, &mut player, rest),
            None => say(&bus, &player, line),
        }
    }
    plugins.shutdown().await;
    Ok(())
}
