use event_registry::prelude::*;

#[derive(Event, Cancellable)]
struct Ping {
    cancelled: bool,
}

#[event_handler(ignore_cancelled = "yes")]
fn on(_: &Ping) {}

fn main() {}
