use event_registry::prelude::*;

trait Actor {}

#[event_handler]
fn guard(_: &(dyn Actor + Send)) {}

fn main() {}
