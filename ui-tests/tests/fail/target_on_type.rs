use event_registry::prelude::*;

#[derive(Event)]
#[event(target)]
struct Step(u32);

fn main() {}
