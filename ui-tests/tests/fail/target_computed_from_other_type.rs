use event_registry::prelude::*;

fn id(player: &u8) -> u8 {
    *player
}

#[derive(Event)]
struct Blast {
    #[event(target = id)]
    by: String,
}

fn main() {}
