//! `block_game` with its rules in five Lua plugins. The server is started twice, to show what the plugins keep.
//!
//! With the argument `reference` or `types`, it prints the event reference or the Luau definitions instead. Any other
//! argument is a folder in which to keep the plugins' configs and storage.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use block_game_scripted::{Account, Block, Break, Chat, Command, Join, Player, Position, Server};
use event_lua::LuaLoader;
use event_plugin::guest::{Limits, markdown_reference};
use event_plugin::{PluginManager, PluginResult, PluginState};
use event_queue::{Budget, EventQueue, ManualClock};
use event_registry::{EventBus, Outcome};
use hecs::World;

const SPAWN: Position = Position { x: 0, y: 64, z: 0 };
const HILL: Position = Position { x: 120, y: 80, z: -40 };

struct Game {
    bus: EventBus,
    world: World,
    clock: ManualClock,
    queue: EventQueue,
    plugins: PluginManager,
    last_message: String,
}

impl Game {
    fn start(data: &Path) -> PluginResult<Self> {
        println!("the server starts, with its plugins' data in {}", data.display());
        let (bus, clock): (EventBus, ManualClock) = (EventBus::new(), ManualClock::new(SystemTime::now()));
        let queue: EventQueue = EventQueue::with_clock(&bus, 64, clock.clone());
        let plugins: PluginManager = PluginManager::builder(&bus)
            .folder(concat!(env!("CARGO_MANIFEST_DIR"), "/plugins"))
            .data_folder(data)
            .loader(LuaLoader::new(Limits::default())?)
            .queue_with::<World>(&queue)
            .global(Arc::new(Server))
            .grant(|plugin, permission| (plugin.name.as_str(), permission) == ("homes", "teleport"))
            .build()?;
        pollster::block_on(plugins.load_all())?;
        // Without its chat filter, the server would let everything through.
        if let Some(plugin) = plugins.plugins().iter().find(|plugin| plugin.state != PluginState::Loaded) {
            return Err(format!("`{}` has not loaded", plugin.name).into());
        }
        Ok(Self { bus, world: World::new(), clock, queue, plugins, last_message: String::new() })
    }

    fn send_messages(&mut self) {
        for account in self.world.query_mut::<&mut Account>() {
            for text in account.inbox.drain(..) {
                println!("    to {}: {text}", account.name);
                self.last_message = text;
            }
        }
    }

    /// Runs the game's loop, in which the plugins' timers run.
    fn wait(&mut self, seconds: u32) {
        println!("  {seconds} seconds pass");
        for _ in 0..seconds * 20 {
            self.clock.advance(Duration::from_millis(50));
            self.queue.drain_with(&mut self.world, Budget::all());
        }
        self.send_messages();
    }

    fn join(&mut self, name: &'static str) -> Player {
        println!("  {name} joins");
        let player: Player = Player(self.world.spawn((Account { name, inbox: Vec::new() }, SPAWN)));
        self.bus.fire_with(&mut self.world, &mut Join { player });
        self.send_messages();
        player
    }

    /// Whether a plugin has cancelled the line.
    fn types(&mut self, player: Player, line: &str) -> bool {
        println!("  > {line}");
        let mut chat: Chat = Chat { player, text: line.to_owned(), cancelled: false };
        let outcome: Outcome = match line.strip_prefix('/') {
            Some(name) => self.bus.fire_with(&mut self.world, &mut Command { player, name, cancelled: false }),
            None => self.bus.fire_with(&mut self.world, &mut chat),
        };
        if !outcome.is_cancelled() && !line.starts_with('/') {
            Server.broadcast(&mut self.world, &chat.text);
        }
        self.send_messages();
        outcome.is_cancelled()
    }

    /// Whether it was allowed.
    fn breaks(&mut self, player: Player, block: Block) -> bool {
        println!("  a pick hits {block:?}");
        let outcome: Outcome =
            self.bus.fire_with(&mut self.world, &mut Break { player, at: HILL, block, cancelled: false });
        self.send_messages();
        !outcome.is_cancelled()
    }
}

fn main() -> PluginResult {
    match std::env::args().nth(1).as_deref() {
        Some("reference") => print!("{}", markdown_reference()?),
        Some("types") => print!("{}", event_lua::type_definitions()?),
        Some(data) => play(Path::new(data))?,
        None => play(tempfile::tempdir()?.path())?,
    }
    Ok(())
}

fn play(data: &Path) -> PluginResult {
    let mut game: Game = Game::start(data)?;
    let miner: Player = game.join("the miner");
    miner.teleport(&mut game.world, HILL)?;
    assert!(game.types(miner, "/sethome"));
    assert!(!game.types(miner, "darn, no coal") && game.types(miner, "Buy gold here!"));
    assert!(game.breaks(miner, Block::Gold) && !game.breaks(miner, Block::Gold) && game.breaks(miner, Block::Coal));
    game.wait(60);
    assert!(game.last_message.contains("/home") && game.breaks(miner, Block::Gold));
    pollster::block_on(game.plugins.shutdown());

    let mut game: Game = Game::start(data)?;
    let miner: Player = game.join("the miner");
    assert!(game.last_message.starts_with("Welcome"));
    game.types(miner, "/home");
    assert_eq!(miner.position(&game.world)?, HILL);
    pollster::block_on(game.plugins.shutdown());
    Ok(())
}
