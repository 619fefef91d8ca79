use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler]
fn keep(_: &Ping, _: &'static Context) {}

fn main() {}
