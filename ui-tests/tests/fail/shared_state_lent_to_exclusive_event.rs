use event_registry::prelude::*;

struct Server;

#[derive(Event)]
#[event(state = Server)]
struct Join;

fn main() {
    EventBus::new().firing(&mut Join).shared_state(&Server).run();
}
