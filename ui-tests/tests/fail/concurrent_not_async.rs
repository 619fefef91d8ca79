use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler(concurrent)]
fn on(_: &Ping) {}

fn main() {}
