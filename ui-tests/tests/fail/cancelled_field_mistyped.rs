use event_registry::prelude::*;

#[derive(Event, Cancellable)]
struct Ping {
    cancelled: u8,
}

fn main() {}
