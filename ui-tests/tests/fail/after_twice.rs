use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler(after = "a", after = "b")]
fn on(_: &Ping) {}

fn main() {}
