use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler(priority = EventPriority.LOWEST)]
fn on(_: &Ping) {}

fn main() {}
