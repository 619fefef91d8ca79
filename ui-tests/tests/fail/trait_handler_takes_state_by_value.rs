use event_registry::prelude::*;

trait Actor {}

#[event_handler]
fn guard(_: &dyn Actor, _: u32) {}

fn main() {}
