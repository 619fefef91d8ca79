use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler(priority = Hihgest)]
fn on(_: &Ping) {}

fn main() {}
