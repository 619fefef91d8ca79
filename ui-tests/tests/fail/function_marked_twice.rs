use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler]
#[event_handler(priority = Low)]
fn on(_: &Ping) {}

fn main() {}
