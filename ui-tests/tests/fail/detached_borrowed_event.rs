use event_registry::prelude::*;

#[derive(Event, Clone)]
struct Tick<'a>(&'a str);

#[event_handler(detached)]
fn on(_: &Tick<'_>) {}

fn main() {}
