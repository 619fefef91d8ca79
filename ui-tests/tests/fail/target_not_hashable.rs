use event_registry::prelude::*;

#[derive(Event)]
struct Step(#[event(target)] f32);

fn main() {}
