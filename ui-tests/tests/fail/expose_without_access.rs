use event_plugin::Expose;
use event_registry::prelude::*;

#[derive(Event, Expose)]
#[event(name = "game:ping")]
struct Ping {
    #[expose]
    y: i32,
}

fn main() {}
