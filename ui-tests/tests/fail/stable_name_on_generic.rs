use event_registry::prelude::*;

#[derive(Event)]
#[event(name = "game:ping")]
struct Ping<T>(T);

fn main() {}
