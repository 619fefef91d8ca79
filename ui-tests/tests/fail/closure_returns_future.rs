use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

fn main() {
    EventBus::new().on::<Ping>().handle(|_| async {}).unwrap();
}
