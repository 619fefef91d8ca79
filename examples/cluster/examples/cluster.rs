//! Three servers share their chat, and two of them share the work of saving worlds.
//!
//! It runs in memory, or on a broker: `cargo run --example cluster -- amqp://user:password@127.0.0.1:5672`, or
//! `-- kafka://127.0.0.1:9092`.

use std::error::Error;
use std::time::{Duration, SystemTime};

use event_broker::{Bridge, BridgeBuilder, Delivery, EventTypes, Kafka, MemoryBroker, Options, RabbitMq};
use event_registry::prelude::*;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc::{Sender, channel};

const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Event, Cancellable, Serialize, Deserialize)]
#[event(name = "game:chat")]
struct Chat {
    player: String,
    text: String,
    #[serde(skip)]
    cancelled: bool,
}

#[derive(Event, Serialize, Deserialize)]
#[event(name = "game:save_world")]
struct SaveWorld(String);

struct Server {
    name: &'static str,
    screen: Sender<String>,
}

#[listener]
impl Server {
    #[event_handler(priority = Low)]
    fn no_spam(chat: &mut Chat) {
        chat.cancelled |= chat.text.contains("buy gold");
    }

    #[event_handler(priority = Monitor, ignore_cancelled)]
    fn show(&self, chat: &Chat, cx: &Context) -> Result<(), Box<dyn Error>> {
        let origin = cx.tag().map_or("here", |delivery: &Delivery| &delivery.envelope().origin);
        Ok(self.screen.try_send(format!("{}: <{}> {} (from {origin})", self.name, chat.player, chat.text))?)
    }

    #[event_handler]
    async fn save(&self, world: &SaveWorld) -> Result<(), Box<dyn Error>> {
        Ok(self.screen.send(format!("{}: saved {}", self.name, world.0)).await?)
    }
}

fn connect(bridge: BridgeBuilder, memory: &MemoryBroker) -> Result<BridgeBuilder, Box<dyn Error>> {
    let Some(url) = std::env::args().nth(1) else { return Ok(bridge.broker("main", memory.clone())) };
    Ok(match url.strip_prefix("kafka://") {
        Some(brokers) => bridge.broker("main", Kafka::new(brokers).set("session.timeout.ms", "6000")),
        None => bridge.broker("main", RabbitMq::new(&url)?),
    })
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let (memory, mut options, (screen, mut lines)) = (MemoryBroker::new(), Options::default(), channel(16));
    // A topic of its own, so that each run starts with an empty one.
    options.topic = format!("example-{}", SystemTime::UNIX_EPOCH.elapsed()?.as_millis());
    let mut servers = Vec::new();
    for name in ["lobby", "survival", "creative"] {
        let bus = EventBus::new();
        bus.register(Server { name, screen: screen.clone() })?;
        let mut bridge = connect(Bridge::builder(&bus, name), &memory)?
            .options(options.clone())
            .receive(EventTypes::new().with::<Chat>());
        if name != "lobby" {
            bridge = bridge.receive_in_group("savers", EventTypes::new().with::<SaveWorld>());
        }
        let bridge = bridge.start()?;
        bridge.forward::<Chat>(|chat| Some(chat.player.clone()))?;
        tokio::time::timeout(PATIENCE, bridge.ready()).await.map_err(|_| "the broker cannot be reached")?;
        servers.push((bus, bridge));
    }

    let (lobby, bridge) = &servers[0];
    for text in ["buy gold", "hello, everyone"] {
        lobby.fire(&mut Chat { player: "player_1".into(), text: text.into(), cancelled: false });
    }
    for world in ["overworld", "nether"] {
        tokio::time::timeout(PATIENCE, bridge.publish(&SaveWorld(world.into()), Some(world))).await??;
    }
    // The spam stays home, the greeting shows on three servers, and each world is saved once.
    for _ in 0..5 {
        println!("{}", tokio::time::timeout(PATIENCE, lines.recv()).await?.unwrap_or_default());
    }
    for (_, bridge) in servers {
        for (broker, envelope) in bridge.close(PATIENCE).await {
            println!("{broker} never confirmed {}", envelope.name);
        }
    }
    Ok(())
}
