use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler(filter = |_| true)]
fn on(_: &Ping) {}

fn main() {}
