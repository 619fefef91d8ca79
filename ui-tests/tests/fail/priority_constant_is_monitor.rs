use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

mod config {
    pub const LAST: event_registry::Priority = event_registry::Priority::Monitor;
}

#[event_handler(priority = config::LAST)]
fn change(_: &mut Ping) {}

fn main() {}
