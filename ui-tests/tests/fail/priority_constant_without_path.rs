use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

const GUARD: Priority = Priority::Low;

#[event_handler(priority = GUARD)]
fn check(_: &Ping) {}

fn main() {}
