use event_registry::prelude::*;

struct Guard;

fn main() {
    let _ = EventBus::new().register(Guard);
}
