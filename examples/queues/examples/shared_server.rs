//! A server whose connections fire on several threads at once, and all lend the same `&Server`.

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use event_registry::prelude::*;

const MESSAGES: u32 = 1_000;

#[derive(Default)]
struct Server {
    actions: AtomicU32,
    delivered: AtomicU32,
}

/// It is not `Hash`, so events compute their targets from it.
struct Player {
    id: u32,
    actions: AtomicU32,
    mentions: AtomicU32,
}

impl Player {
    fn id(&self) -> u32 {
        self.id
    }
}

trait PlayerEvent {
    fn player(&self) -> &Player;
}

#[derive(Event)]
#[event(state = Server, shared, implements = dyn PlayerEvent)]
struct Join(Arc<Player>);

impl PlayerEvent for Join {
    fn player(&self) -> &Player {
        &self.0
    }
}

#[derive(Event, Cancellable)]
#[event(state = Server, shared, implements = dyn PlayerEvent)]
struct Chat {
    #[event(target = Player::id)]
    from: Arc<Player>,
    mentioned: Arc<Player>,
    cancelled: bool,
}

impl PlayerEvent for Chat {
    fn player(&self) -> &Player {
        &self.from
    }
}

/// One handler for everything that a player does.
#[event_handler(priority = Lowest)]
fn count_activity(event: &dyn PlayerEvent, server: &Server) {
    event.player().actions.fetch_add(1, Relaxed);
    server.actions.fetch_add(1, Relaxed);
}

#[event_handler(priority = Monitor, ignore_cancelled)]
async fn deliver(chat: &Chat, server: &Server) {
    tokio::task::yield_now().await; // the network
    chat.mentioned.mentions.fetch_add(1, Relaxed);
    server.delivered.fetch_add(1, Relaxed);
}

async fn connection(bus: EventBus, server: Arc<Server>, player: Arc<Player>, friend: Arc<Player>) {
    bus.firing(&mut Join(Arc::clone(&player))).shared_state(&server).run_async().await;
    for _ in 0..MESSAGES {
        let mut chat = Chat { from: Arc::clone(&player), mentioned: Arc::clone(&friend), cancelled: false };
        bus.firing(&mut chat).shared_state(&server).run_async().await;
    }
}

#[tokio::main(worker_threads = 4)]
async fn main() -> Result<(), Box<dyn Error>> {
    let (bus, server) = (EventBus::linked()?, Arc::<Server>::default());
    let players: [Arc<Player>; 4] =
        [0, 1, 2, 3].map(|id| Arc::new(Player { id, actions: AtomicU32::new(0), mentions: AtomicU32::new(0) }));
    bus.on::<Chat>().name("mute").target(players[2].id).handle(|chat| chat.cancel())?;

    let mut connections = tokio::task::JoinSet::new();
    for (player, friend) in players.iter().zip(players.iter().cycle().skip(1)) {
        connections.spawn(connection(bus.clone(), Arc::clone(&server), Arc::clone(player), Arc::clone(friend)));
    }
    connections.join_all().await;

    println!("each player sent {MESSAGES} messages to the next one, but player 2 is muted");
    for Player { id, actions, mentions } in players.iter().map(Arc::as_ref) {
        println!("  player {id}: {actions:?} actions, mentioned {mentions:?} times");
    }
    println!("the server saw {:?} actions and delivered {:?} messages", server.actions, server.delivered);
    Ok(())
}
