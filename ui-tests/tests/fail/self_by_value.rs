use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

struct Guard;

#[listener]
impl Guard {
    #[event_handler]
    fn on(self, _: &Ping) {}
}

fn main() {}
