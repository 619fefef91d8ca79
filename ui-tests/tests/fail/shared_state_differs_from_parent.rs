use event_registry::prelude::*;

struct Server;

#[derive(Event)]
#[event(state = Server)]
struct Join;

#[derive(Event)]
#[event(state = Server, shared)]
struct Rejoin(#[event(parent)] Join);

fn main() {
    EventBus::new().firing(&mut Rejoin(Join)).shared_state(&Server).run();
}
