use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler(concurrent)]
async fn on(_: &mut Ping) {}

fn main() {}
