use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler(timeout = "1s")]
fn on(_: &Ping) {}

fn main() {}
