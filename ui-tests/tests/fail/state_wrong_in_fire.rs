use event_registry::prelude::*;

struct World;

#[derive(Event, Clone)]
#[event(state = World)]
struct Break;

fn main() {
    EventBus::new().fire_with(&mut String::new(), &mut Break);
}
