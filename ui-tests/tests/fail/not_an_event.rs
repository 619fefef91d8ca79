use event_registry::prelude::*;

struct Ping;

struct Guard;

#[listener]
impl Guard {
    #[event_handler]
    fn on(&self, _: &Ping) {}
}

fn main() {}
