use event_registry::prelude::*;

#[derive(Event)]
#[event(shared)]
struct Join;

fn main() {}
