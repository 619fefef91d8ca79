use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler]
fn on(_: &Ping, _: &u32, _: &Context, _: u32) {}

fn main() {}
