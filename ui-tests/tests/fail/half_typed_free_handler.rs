use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler]
fn typing(ping: &) {}

fn main() {}
