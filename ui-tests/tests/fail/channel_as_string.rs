use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler(channel = "gameplay")]
fn on(_: &Ping) {}

fn main() {}
