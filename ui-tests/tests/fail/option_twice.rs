use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler(priority = Low, priority = High)]
fn on(_: &Ping) {}

fn main() {}
