use event_registry::prelude::*;

struct World;

#[derive(Event, Clone)]
#[event(state = World)]
struct Break;

#[event_handler]
fn guard(_: &Break, _: &mut String) {}

fn main() {}
