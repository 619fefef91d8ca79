use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

fn main() {
    let clicks = std::cell::Cell::new(0);
    EventBus::new().on::<Ping>().handle(move |_| clicks.set(1)).unwrap();
}
