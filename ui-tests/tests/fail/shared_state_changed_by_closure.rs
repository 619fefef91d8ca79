use event_registry::prelude::*;

struct Server;

#[derive(Event)]
#[event(state = Server, shared)]
struct Join;

fn main() {
    EventBus::new().on::<Join>().state_mut().observe(|_, _, _| ()).unwrap();
}
