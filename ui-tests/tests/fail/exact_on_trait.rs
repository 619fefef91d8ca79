use event_registry::prelude::*;

trait Actor {}

#[event_handler(exact)]
fn guard(_: &dyn Actor) {}

fn main() {}
