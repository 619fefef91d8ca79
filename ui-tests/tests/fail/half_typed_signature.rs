use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

struct Guard;

#[listener]
impl Guard {
    #[event_handler]
    fn typing(&self, ping: &) {}

    #[event_handler]
    fn whole(&self, _: &Ping) {}
}

fn main() {
    EventBus::new().register(Guard).unwrap();
}
