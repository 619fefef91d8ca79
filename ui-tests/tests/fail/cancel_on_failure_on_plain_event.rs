use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler(cancel_on_failure)]
fn on(_: &Ping) {}

fn main() {}
