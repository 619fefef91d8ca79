use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

static GAMEPLAY: &str = "gameplay";

#[event_handler(channel = GAMEPLAY)]
fn on(_: &Ping) {}

fn main() {}
