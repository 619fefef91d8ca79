use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler(before = guard)]
fn on(_: &Ping) {}

fn main() {}
