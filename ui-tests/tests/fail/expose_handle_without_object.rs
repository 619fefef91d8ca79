use event_plugin::Expose;
use event_registry::prelude::*;

struct Player;

#[derive(Event, Expose)]
#[event(name = "game:join")]
struct Join {
    #[expose(read)]
    player: std::sync::Arc<Player>,
}

fn main() {}
