use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler(priority = Urgent)]
fn on(_: &Ping) {}

fn main() {}
