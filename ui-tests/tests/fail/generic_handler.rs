use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

#[event_handler]
fn on<T>(_: &Ping) {}

fn main() {}
