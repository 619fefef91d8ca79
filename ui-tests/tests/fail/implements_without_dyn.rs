use event_registry::prelude::*;

trait Actor {}

#[derive(Event)]
#[event(implements = Actor)]
struct Step;

fn main() {}
