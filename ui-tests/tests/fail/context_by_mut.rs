use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler]
fn on(_: &Ping, _: &mut Context) {}

fn main() {}
