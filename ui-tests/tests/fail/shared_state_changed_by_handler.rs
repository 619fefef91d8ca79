use event_registry::prelude::*;

struct Server;

#[derive(Event)]
#[event(state = Server, shared)]
struct Join;

#[event_handler]
fn on(_: &Join, _: &mut Server) {}

fn main() {}
