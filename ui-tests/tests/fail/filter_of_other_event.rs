use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

fn wanted(_: &u32) -> bool {
    true
}

#[event_handler(filter = wanted)]
fn on(_: &Ping) {}

fn main() {}
