use event_registry::prelude::*;

#[derive(Event)]
#[event(name = "Block Place")]
struct Ping;

fn main() {}
