use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[derive(Event, Cancellable)]
struct Child(#[event(parent)] Ping);

fn main() {}
