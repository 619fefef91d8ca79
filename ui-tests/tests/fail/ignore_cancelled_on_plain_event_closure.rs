use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

fn main() {
    let _ = EventBus::new().on::<Ping>().ignore_cancelled(true);
}
