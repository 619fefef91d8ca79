use event_registry::prelude::*;

struct Ping;

fn main() {
    EventBus::new().fire(&mut Ping);
}
