use event_registry::prelude::*;

struct World;

#[derive(Event, Clone)]
#[event(state = World)]
struct Break;

#[derive(Event)]
#[event(state = String)]
struct Blast(#[event(parent)] Break);

fn main() {}
