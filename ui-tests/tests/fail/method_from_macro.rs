use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

macro_rules! handler {
    () => {
        #[event_handler]
        fn check(&self, _: &Ping) {}
    };
}

struct Guard;

#[listener]
impl Guard {
    handler!();
}

fn main() {}
