use event_registry::prelude::*;

struct World;

#[derive(Event, Clone)]
#[event(state = World)]
struct Break;

#[event_handler(detached)]
fn guard(_: &Break, _: &World) {}

fn main() {}
