use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler(priority = "low")]
fn on(_: &Ping) {}

fn main() {}
