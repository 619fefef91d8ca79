use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

struct Guard;

impl Guard {
    #[event_handler]
    fn on(_: &Ping) {}
}

fn main() {}
