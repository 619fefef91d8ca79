use event_registry::prelude::*;

struct World;

#[derive(Event, Clone)]
#[event(state = World)]
struct Break;

#[event_handler(concurrent)]
async fn guard(_: &Break, _: &mut World) {}

fn main() {}
