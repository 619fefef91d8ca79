use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler]
unsafe fn on(_: &Ping) {}

fn main() {}
