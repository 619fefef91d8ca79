use event_registry::prelude::*;

#[derive(Event)]
#[event(version = 2)]
struct Ping;

fn main() {}
