use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler(High)]
fn on(_: &Ping) {}

fn main() {}
