use event_registry::prelude::*;

trait Actor {}

#[derive(Event)]
#[event(implements = dyn Actor)]
struct Step;

fn main() {}
