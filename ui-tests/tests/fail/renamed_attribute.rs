use event_registry::prelude::*;

#[derive(Event)]
struct Ping;

use event_registry::event_handler as on;

struct Guard;

#[listener]
impl Guard {
    #[on(priority = Low)]
    fn check(&self, _: &Ping) {}
}

fn main() {}
