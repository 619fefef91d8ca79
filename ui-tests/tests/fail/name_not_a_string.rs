use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler(name = guard)]
fn on(_: &Ping) {}

fn main() {}
