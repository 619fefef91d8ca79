use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[derive(Event)]
enum Child {
    A(#[event(parent)] Ping),
}

fn main() {}
