use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler(concurrent, before = "a")]
async fn on(_: &Ping) {}

fn main() {}
