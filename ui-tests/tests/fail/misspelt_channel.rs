use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

static GAMEPLAY: Channel = Channel::new("gameplay", &[]);

#[event_handler(channel = GAMEPALY)]
fn on(_: &Ping) {}

fn main() {}
