use event_registry::prelude::*;

trait Actor {}

#[derive(Event)]
#[event(implements = dyn Actor + Send)]
struct Step;

fn main() {}
