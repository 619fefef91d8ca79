use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

fn main() {
    let (bus, mut event) = (EventBus::new(), Ping);
    let _fire = bus.fire_async(&mut event);
    drop(bus);
}
