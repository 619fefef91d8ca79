use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler(detached)]
async fn on(_: &Ping) {}

fn main() {}
