use event_registry::prelude::*;

#[derive(Event)]
struct Tick<'a>(&'a str);

type Forever = Tick<'static>;

#[event_handler]
fn on(_: &Forever) {}

fn main() {}
