use event_registry::prelude::*;

#[derive(Event)]
struct Base(u64);

#[derive(Event)]
struct Child(#[event(parent)] Box<Base>);

fn main() {}
