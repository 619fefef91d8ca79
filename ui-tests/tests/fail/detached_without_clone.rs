use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler(detached)]
fn on(_: &Ping) {}

fn main() {}
