use event_registry::prelude::*;

trait Actor: Send + Sync {}
trait Terrain {}

#[event_handler]
async fn guard(_: &dyn Actor, _: &dyn Terrain) {}

fn main() {}
