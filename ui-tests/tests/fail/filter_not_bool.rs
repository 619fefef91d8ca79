use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

fn wanted(_: &Ping) {}

#[event_handler(filter = wanted)]
fn on(_: &Ping) {}

fn main() {}
