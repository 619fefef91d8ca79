use event_registry::prelude::*;

#[derive(Event, Clone)]
struct Ping;

fn main() {
    EventBus::new().on::<Ping>().local().observe_detached(|_| ()).unwrap();
}
