use event_plugin::Expose;
use event_registry::prelude::*;

#[derive(Event, Expose)]
#[event(name = "game:ping")]
struct Ping {
    #[expose(read)]
    at: std::time::Instant,
}

fn main() {}
