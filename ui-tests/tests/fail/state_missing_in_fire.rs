use event_registry::prelude::*;

struct World;

#[derive(Event, Clone)]
#[event(state = World)]
struct Break;

fn main() {
    EventBus::new().fire(&mut Break);
}
