use event_registry::prelude::*;

#[derive(Event, Cancellable)]
struct Ping {
    canceled: bool,
}

fn main() {}
