use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

trait Plugin {
    #[event_handler]
    fn check(&self, _: &Ping) {}
}

struct Guard;

#[listener]
impl Plugin for Guard {}

fn main() {}
