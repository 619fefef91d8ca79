use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler(timeout = "250")]
async fn on(_: &Ping) {}

fn main() {}
