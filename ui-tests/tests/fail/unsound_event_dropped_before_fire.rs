use event_registry::prelude::*;

#[derive(Event)]
struct Text(String);

fn main() {
    let bus = EventBus::new();
    let mut event = Text(String::new());
    let _fire = bus.fire_async(&mut event);
    drop(event);
}
