use event_registry::prelude::*;

#[derive(Event, Cancellable)]
struct Ping {
    cancelled: bool,
}

#[derive(Event, Cancellable)]
struct Child(#[event(parent)] Ping, #[event(parent)] Ping);

fn main() {}
