use event_registry::prelude::*;

#[event_handler]
fn on(_: &impl Event) {}

fn main() {}
