use event_registry::prelude::*;

trait Terrain {}

#[derive(Event)]
#[event(state = dyn Terrain)]
struct Break;

#[event_handler]
async fn protect(_: &mut Break, _: &dyn Terrain) {}

fn main() {}
