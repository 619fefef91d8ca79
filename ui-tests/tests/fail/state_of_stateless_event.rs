use event_registry::prelude::*;

#[derive(Event)]
struct Break;

#[event_handler]
fn guard(_: &Break, _: &mut String, _: &Context) {}

fn main() {}
