use event_registry::prelude::*;

struct World;

#[derive(Event, Clone)]
#[event(state = World)]
struct Break;

fn main() {
    drop(EventBus::new().firing(&mut Break).tag(&1).run_async());
}
