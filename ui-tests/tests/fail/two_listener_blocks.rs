use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

struct Guard;

#[listener]
impl Guard {
    #[event_handler]
    fn one(&self, _: &Ping) {}
}

#[listener]
impl Guard {
    #[event_handler]
    fn two(&self, _: &Ping) {}
}

fn main() {}
