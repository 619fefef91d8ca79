use event_registry::prelude::*;

#[derive(Event)]
struct Tick<'a>(&'a str);

#[event_handler]
fn on(_: &Tick<'static>) {}

fn main() {}
