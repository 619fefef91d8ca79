use event_registry::prelude::*;

struct Server;

#[derive(Event)]
#[event(state = Server)]
struct Join;

fn has_room(_: &Join, _: &mut Server) -> bool {
    true
}

#[event_handler(filter = has_room)]
fn on(_: &Join) {}

fn main() {}
