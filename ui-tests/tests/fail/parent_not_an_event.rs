use event_registry::prelude::*;

#[derive(Event)]
struct Child(#[event(parent)] String);

fn main() {}
