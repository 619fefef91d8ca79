use event_registry::prelude::*;

#[event_handler]
fn on(_: &Context) {}

fn main() {}
