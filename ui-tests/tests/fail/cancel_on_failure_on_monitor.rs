use event_registry::prelude::*;

#[derive(Event, Cancellable)]
struct Ping {
    cancelled: bool,
}

#[event_handler(priority = Monitor, cancel_on_failure)]
fn on(_: &Ping) {}

fn main() {}
