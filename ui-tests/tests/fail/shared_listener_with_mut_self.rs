use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

struct Guard;

#[listener]
impl Guard {
    #[event_handler]
    fn on(&mut self, _: &Ping) {}
}

fn main() {
    let _ = EventBus::new().register_shared(std::sync::Arc::new(Guard));
}
