use event_registry::prelude::*;

trait Actor {}

#[event_handler(detached)]
fn guard(_: &dyn Actor) {}

fn main() {}
