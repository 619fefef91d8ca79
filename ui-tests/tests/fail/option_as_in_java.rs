use event_registry::prelude::*;

#[derive(Event, Cancellable)]
struct Ping {
    cancelled: bool,
}

struct Guard;

#[listener]
impl Guard {
    #[event_handler(ignoreCancelled = true)]
    fn on(&self, _: &Ping) {}
}

fn main() {}
